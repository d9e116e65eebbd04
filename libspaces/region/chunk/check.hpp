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
  // False ends the audit.
  virtual bool take(const Problem& problem) = 0;

 protected:
  ~ProblemSink() = default;
};

// Checks every invariant of a region, which may hold any bytes at all. It takes no lock and writes nothing. On a busy
// region, or one that awaits a repair, it raises no false alarm: what is in flux is passed over.
void check_tables(const Tables& tables, ProblemSink& sink);

}  // namespace spaces::region
