#pragma once

#include <cstddef>

#include "region/pages/guard.hpp"

// The policy for retiring empty slabs, and for giving free pages back to the kernel.
//
// Empty slabs are swept before a new one is made, so that pages pass between size classes and the footprint follows
// what is live. A load that keeps remaking what was just swept is given slack, which is room to grow between sweeps, up
// to a limit.
namespace spaces::region {

// Retires the empty slabs among those that changed since the last sweep. Returns whether it retired any.
bool sweep(const Mapping& mapping, const Wait& wait = {});
// Whether to sweep before making a slab of `pages`.
bool sweep_is_due(const Tables& tables, PageCount pages);

void note_slab_made(const Guard& guard, const Slab& slab);

// Frees a huge block whose state word is `seen`, and returns false if it is not. It never waits for a stopped process:
// the slab then stays until a later sweep. `own_lease` is the word of a block that is leased to the caller, or zero if
// the caller has no slot.
bool free_huge_block(const Mapping& mapping, const Slab& slab, StateWord seen, StateWord own_lease);

// Gives back free pages of `run`, until the region has no more than it should keep.
void trim(const Mapping& mapping, PageRun run, const Wait& wait);
// Retires every empty slab, marked or not, and gives back all that is free above the floor. Returns how many bytes.
std::size_t shrink(const Mapping& mapping, const Wait& wait = {});
// Makes free pages resident until the footprint is `footprint` or the ceiling is near. Returns how many bytes it added.
std::size_t prefault(const Mapping& mapping, std::size_t footprint, const Wait& wait = {});

}  // namespace spaces::region
