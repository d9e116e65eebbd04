#pragma once

#include <stdexcept>
#include <string>

#include "base/handles.hpp"
#include "region/chunk/check.hpp"
#include "region/chunk/region.hpp"
#include "spaces.h"

namespace spaces::test {

// Thrown when the library breaks one of its guarantees.
struct TestFailure : std::runtime_error {
  using std::runtime_error::runtime_error;
};

inline void require(bool kept, const char* otherwise) {
  if (!kept) throw TestFailure(otherwise);
}

// Returns the result of a call if it means success, and otherwise throws with the library's own error message.
template <typename Result>
Result succeed(Result result) {
  if (!result) throw TestFailure(spaces_last_error_message());
  return result;
}

inline const region::Tables& tables_of(SpacesChunk chunk) {
  return region::Region::from(*base::Handles::resolve(chunk))->tables();
}

// Runs the check that an inspector makes, which neither waits nor repairs.
inline void require_sound_as_it_is(SpacesChunk chunk) {
  struct FirstProblem final : region::ProblemSink {
    std::string text;

    bool take(const region::Problem& problem) override {
      text = problem.what.view();
      return false;
    }
  } first;
  region::check_tables(tables_of(chunk), first);
  require(first.text.empty(), first.text.c_str());
}

}  // namespace spaces::test
