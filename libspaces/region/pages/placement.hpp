#pragma once

#include <cstddef>

#include "region/pages/guard.hpp"

// Chooses the pages for a new slab. Slabs of small blocks fill the region from the low end, and those of large blocks
// take the best fit from the high end. So a few small blocks that live long cannot fragment the room that large blocks
// need.
namespace spaces::region {

struct SlabRequest {
  SizeClass size_class = SizeClass::kNone;
  PageCount pages;
  PageCount fewest_pages;
  std::size_t alignment = 1;  // of the slab's address
  bool may_grow = true;       // whether the footprint may rise
  bool ignores_ceiling = false;
};

struct Placement {
  PageRun run;
  Refusal refusal = Refusal::kNone;
};

// Finds free pages whose cost fits under the ceiling, and gives other pages back if it must.
Placement place(const Guard& guard, const SlabRequest& request);

// Returns why `request` would be refused, if that is known without the mutex.
Refusal known_refusal(const Tables& tables, const SlabRequest& request);

// Clears the remembered refusals. Call it whenever room has been made.
void forget_refusals(const Guard& guard);

}  // namespace spaces::region
