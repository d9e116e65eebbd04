#pragma once

#include <cstdint>

#include "region/thread_cache.hpp"

namespace spaces::region {

enum class Reach : std::uint8_t {
  kOwnSlabs,  // and those that their owners have left, or have plenty of
  kAllSlabs,
};

// Fills the empty hint stack of a class from a marked slab, which becomes this thread's. False if there is none in
// reach.
bool refill(const Tables& tables, ThreadCache& cache, SizeClass size_class, Reach reach);

}  // namespace spaces::region
