#pragma once

#include <gtest/gtest.h>

#include <string_view>

#include "base/report.hpp"
#include "spaces.h"

namespace spaces::test {

// Whether this thread's last failure has that code, exact code and cause. It is then forgotten, so that a later call
// which fails to report cannot pass on it.
inline testing::AssertionResult failed_with(SpacesErrorCode code, SpacesErrorCode exact, std::string_view cause) {
  const std::string_view message = spaces_last_error_message();
  testing::AssertionResult result(spaces_last_error() == code && spaces_last_error_exact() == exact &&
                                  message.find(cause) != std::string_view::npos);
  result << "code " << spaces_last_error() << ", exact code " << spaces_last_error_exact() << ": " << message;
  base::record({});
  return result;
}

inline testing::AssertionResult failed_with(SpacesErrorCode code, std::string_view cause) {
  return failed_with(code, code, cause);
}

// Whether the chunk passes its check, and holds that many blocks.
inline testing::AssertionResult is_whole(SpacesChunk chunk, std::size_t live_blocks) {
  if (spaces_chunk_check(chunk) == 0) return testing::AssertionFailure() << spaces_last_error_message();
  const std::size_t count = spaces_chunk_count(chunk);
  return testing::AssertionResult(count == live_blocks) << count << " blocks are live";
}

}  // namespace spaces::test
