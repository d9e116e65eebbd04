#pragma once

#include <gmock/gmock.h>

#include "spaces.hpp"
#include "support/child.hpp"
#include "support/isolation.hpp"
#include "support/outcome.hpp"
#include "support/test_chunk.hpp"

namespace spaces::test {

// A test with a shared chunk of its own.
class WithChunk : public testing::Test {
 protected:
  explicit WithChunk(unsigned flags = 0) : owner(16 * kMiB, flags) {}

  // Makes a forked child like a program that was started by itself: its handle differs from its parent's.
  void reattach(const std::function<void()>& while_detached = [] {}) {
    chunk = Chunk();
    spaces_chunk_destroy(owner);
    while_detached();
    chunk = Chunk::open(owner.name());
    EXPECT_NE(chunk.handle(), static_cast<SpacesChunk>(owner));
  }

  const TestChunk owner;
  Chunk chunk = Chunk::open(owner.name());
};

template <typename Exception = Error>
testing::AssertionResult throws(const std::function<void()>& call, SpacesErrorCode exact, std::string_view cause) {
  try {
    call();
  } catch (const Exception& error) {
    const bool has_cause = std::string_view(error.what()).find(cause) != std::string_view::npos;
    return testing::AssertionResult(error.exact_code() == exact && has_cause)
           << error.exact_code() << ": " << error.what();
  }
  return testing::AssertionFailure() << "it did not throw";
}

// Too long to fit inside a string object.
inline std::string long_text(int number) { return std::string(40, 't') + std::to_string(number); }

}  // namespace spaces::test
