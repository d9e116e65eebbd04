#pragma once

#include <cstddef>

#include "base/text.hpp"
#include "region/format/tables.hpp"

namespace spaces::region {

struct Problem {
  std::size_t offset = 0;  // of the bytes that are wrong
  Text what;
};

class ProblemSink {
 public:
  // Receives one problem. Returning false ends the check.
  virtual bool take(const Problem& problem) = 0;

 protected:
  ~ProblemSink() = default;
};

// Checks every invariant of a region, which may hold any bytes at all. It takes no lock and writes nothing. It skips
// whatever is being changed, so it raises no false alarm on a busy region or on one that awaits a repair.
void check_tables(const Tables& tables, ProblemSink& sink);

}  // namespace spaces::region
