#pragma once

#include <gmock/gmock.h>

#include <cstring>
#include <string>
#include <vector>

#include "support/staging.hpp"
#include "support/test_chunk.hpp"

namespace spaces::test {

inline testing::AssertionResult is_sound(SpacesChunk chunk) {
  if (spaces_chunk_check(chunk) != 0) return testing::AssertionSuccess();
  return testing::AssertionFailure() << spaces_last_error_message();
}

// Whether this thread's last failure had that code, and a message with each of the phrases.
inline testing::AssertionResult failed_with(SpacesErrorCode code, const std::vector<std::string>& phrases = {}) {
  const std::string message = spaces_last_error_message();
  bool matches = spaces_last_error() == code;
  for (const std::string& phrase : phrases) matches &= message.find(phrase) != std::string::npos;
  return testing::AssertionResult(matches) << spaces_strerror(spaces_last_error()) << ": " << message;
}

inline bool is_live(void* block) { return spaces_chunk_ptr_check(nullptr, block) == SPACES_PTR_OK; }

inline void* lease(SpacesChunk chunk, std::size_t size = 64) {
  void* const block = spaces_chunk_alloc(chunk, size, SPACES_FLAG_LEASED);
  EXPECT_NE(block, nullptr) << spaces_last_error_message();
  return block;
}

inline std::vector<void*> fill(SpacesChunk chunk, std::size_t size, unsigned flags = 0) {
  std::vector<void*> blocks;
  while (void* const block = spaces_chunk_alloc(chunk, size, flags)) blocks.push_back(block);
  return blocks;
}

inline SpacesChunk open_or_create(const std::string& name, unsigned flags = 0, std::size_t size = kMiB) {
  const SpacesOpenOptions options{.structSize = sizeof options, .size = size, .flags = flags};
  return spaces_chunk_open(name.c_str(), &options);
}

// Children that start `body` together, each with its number. Whether all of them succeeded.
inline bool all_at_once(int count, const std::function<void(int)>& body) {
  const Shared<std::atomic<int>> ready;
  std::vector<Child> children;
  children.reserve(static_cast<std::size_t>(count));
  for (int number = 0; number < count; ++number) {
    children.emplace_back([&] {
      for (++*ready; *ready < count;) sched_yield();
      body(number);
    });
  }
  bool succeeded = true;
  for (Child& child : children) succeeded &= child.succeeded();
  return succeeded;
}

}  // namespace spaces::test
