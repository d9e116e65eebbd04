#pragma once

#include "base/chunk.hpp"
#include "region/blocks/quota.hpp"
#include "region/blocks/thread_cache.hpp"
#include "region/pages/guard.hpp"
#include "region/pages/placement.hpp"

namespace spaces::region {

// The slow path of an allocation, which tries each source of blocks from the cheapest on. A full region is a cache's
// normal state. So a search that fails costs only what has changed since the last one, and takes the mutex only if
// there may be room.
//
// The mutex's holder may be stopped. So the search first waits only briefly, and if that fails it takes any free block
// that is large enough. It waits longer only when there is none.
class BlockSearch {
 public:
  // The size must fit in the region. The block's state word becomes `live`. `quota` is null if the client has none.
  BlockSearch(const Mapping& mapping, ThreadCache& cache, const Request& request, StateWord live,
              const QuotaMeter* quota)
      : mapping_(mapping), cache_(cache), request_(request), live_(live), quota_(quota) {}

  // Returns null on failure, and refusal() then says why.
  std::byte* run(const Wait& wait);
  [[nodiscard]] Refusal refusal() const { return refusal_; }

 private:
  std::byte* run_once();
  std::byte* take_free_block(SizeClass size_class, bool from_anyone);
  std::byte* take_from_new_slab(SizeClass size_class);
  std::byte* try_to_make_slab(const SlabRequest& slab);
  std::byte* take_larger_block(SizeClass size_class);
  std::byte* take_unretired_huge_block();
  std::byte* refuse_for_quota();

  const Mapping& mapping_;
  ThreadCache& cache_;
  const Request& request_;
  StateWord live_;
  const QuotaMeter* quota_;
  Wait wait_;  // that of the present attempt
  Refusal refusal_ = Refusal::kNone;
};

}  // namespace spaces::region
