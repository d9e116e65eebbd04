#pragma once

#include <cstddef>

#include "region/pages/guard.hpp"

// Where a new slab goes. Slabs of small blocks fill the region from the low end, and those of large blocks take the
// best fit from the high end, so that a few small survivors cannot cut up the room that large blocks need.
namespace spaces::region {

struct SlabRequest {
  SizeClass size_class = SizeClass::kNone;
  PageCount pages;
  PageCount fewest_pages;
  std::size_t alignment = 1;  // of its address
  bool may_grow = true;       // the footprint
};

struct Placement {
  PageRun run;
  Refusal refusal = Refusal::kNone;
};

// Finds free pages whose cost fits under the ceiling, giving others back if it must.
Placement place(const Guard& guard, const SlabRequest& request);

// Why `request` would be refused, if that is known without the mutex.
Refusal known_refusal(const Tables& tables, const SlabRequest& request);

// To be called when room was made.
void forget_refusals(const Guard& guard);

}  // namespace spaces::region
