#pragma once

#include "base/chunk.hpp"
#include "region/blocks/thread_cache.hpp"
#include "region/pages/guard.hpp"
#include "region/pages/placement.hpp"

namespace spaces::region {

// The slow path of an allocation, which tries each source of blocks from the cheapest on. A full region is a cache's
// normal state. So a search that fails costs only what has changed since the last one, and takes the mutex only if
// there may be room. It waits for the mutex in short turns, since the holder may be stopped, and in between looks in
// other threads' slabs.
class BlockSearch {
 public:
  // The size must fit in the region. The block's state word becomes `live`.
  BlockSearch(const Mapping& mapping, ThreadCache& cache, const Request& request, StateWord live)
      : mapping_(mapping), cache_(cache), request_(request), live_(live) {}

  // Returns null on failure, and refusal() then says why.
  std::byte* run();
  [[nodiscard]] Refusal refusal() const { return refusal_; }

 private:
  std::byte* run_once();
  std::byte* take_free_block(SizeClass size_class, bool from_anyone);
  std::byte* take_from_new_slab(SizeClass size_class);
  bool try_to_sweep();
  std::byte* try_to_make_slab(const SlabRequest& slab);
  std::byte* take_larger_block(SizeClass size_class);

  const Mapping& mapping_;
  ThreadCache& cache_;
  const Request& request_;
  StateWord live_;
  Refusal refusal_ = Refusal::kNone;
  bool mutex_was_busy_ = false;
};

}  // namespace spaces::region
