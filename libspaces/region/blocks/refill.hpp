#pragma once

#include <cstdint>

#include "region/blocks/thread_cache.hpp"

namespace spaces::region {

enum class SlabScope : std::uint8_t {
  kOwnSlabs,  // and those that their owners have left, or have plenty of
  kAllSlabs,
};

// Fills the empty hint stack of a class from a marked slab, which becomes this thread's. False if there is none in
// scope.
bool refill(const Tables& tables, ThreadCache& cache, SizeClass size_class, SlabScope scope);

}  // namespace spaces::region
