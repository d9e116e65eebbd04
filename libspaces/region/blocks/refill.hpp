#pragma once

#include <cstdint>

#include "region/blocks/quota.hpp"
#include "region/blocks/thread_cache.hpp"

namespace spaces::region {

enum class SlabScope : std::uint8_t {
  kOwnSlabs,  // also slabs whose owner has gone, or has plenty of others
  kAllSlabs,
};

// Fills the empty hint stack of a class from a marked slab, which becomes this thread's. Returns false if `scope`
// allows no slab that has a free block. `quota` is null for a client that has none, and otherwise the caller has paid
// it for one block.
bool refill(const Tables& tables, ThreadCache& cache, SizeClass size_class, SlabScope scope, const QuotaMeter* quota);

}  // namespace spaces::region
