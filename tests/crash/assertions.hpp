#pragma once

#include <algorithm>
#include <cstdio>
#include <stdexcept>
#include <string>

#include "base/handles.hpp"
#include "region/chunk/check.hpp"
#include "region/chunk/region.hpp"
#include "spaces.h"

namespace spaces::test {

inline constexpr int kSkipped = 77;  // the exit status of a test that cannot run here

// `make test` collects the lines that start so.
inline void say_left_out(const char* need, const char* part) {
  std::printf("left out, because it needs %s: %s\n", need, part);
}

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

// Returns whether a slab is one of the library's own tables, and the header leads to it.
inline bool is_linked_table(const region::Tables& tables, const region::Slab& slab) {
  if (tables.extension() == nullptr) return false;
  const auto names_slab = [&](const auto& link) {
    return link.load() == region::Offset{tables.offset_of(slab.blocks)};
  };
  return names_slab(tables.header().extension) || std::ranges::any_of(tables.extension()->later_records, names_slab);
}

// Requires, of a chunk in which every block has been freed, that only the library's tables still take up pages.
inline void require_every_page_back(SpacesChunk chunk) {
  const region::Tables& tables = tables_of(chunk);
  region::PageIndex after_table;
  region::PageCount longest;
  tables.for_each_slab([&](const region::Slab& slab) {
    if (!is_linked_table(tables, slab)) return;
    longest = std::max(longest, slab.run.first - after_table);
    after_table = slab.run.end();
  });
  longest = std::max(longest, tables.geometry().end_page() - after_table);
  void* const block = spaces_chunk_alloc(chunk, tables.geometry().bytes(longest), 0);
  require(block != nullptr, "with every block freed, some pages cannot be had");
  succeed(spaces_chunk_check(chunk));
  succeed(spaces_chunk_free(block));
  if (tables.extension() != nullptr) spaces_chunk_shrink(chunk);  // retires the empty slabs in the shorter runs
  tables.for_each_slab([&](const region::Slab& slab) {
    require(is_linked_table(tables, slab), "with every block freed, a slab is left");
  });
}

}  // namespace spaces::test
