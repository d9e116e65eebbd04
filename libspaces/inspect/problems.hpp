#pragma once

#include <string>
#include <vector>

#include "inspect/view.hpp"

namespace spaces::inspect {

struct Problem {
  std::size_t offset = 0;  // where the wrong bytes are
  std::string what;        // safe to print
};

// Checks every invariant of the tables, and returns the first `most` violations. A chunk that is merely busy, or that
// awaits a repair, has none.
std::vector<Problem> find_problems(const region::Tables& tables, std::size_t most);

// Returns the first `most` violations in a viewed chunk. If its tables are not safe to walk, that is the only one.
std::vector<Problem> find_problems(const ChunkView& view, std::size_t most);

// Whether the header holds a value that is impossible in a sound chunk. This costs a few loads, and finds less than
// find_problems does.
bool header_is_damaged(const region::Tables& tables);

}  // namespace spaces::inspect
