#pragma once

#include <cstddef>

#include "region/pages/guard.hpp"

// The policy for retiring empty slabs, and for giving free pages back to the kernel.
//
// Empty slabs are swept before a new one is made, so that pages pass between size classes and the footprint follows
// what is live. A load that keeps remaking what was just swept is given slack, which is room to grow between sweeps, up
// to a limit.
namespace spaces::region {

enum class Swept : std::uint8_t { kNothing, kSome, kMutexWasBusy };

// Retires the empty slabs among those that changed since the last sweep.
Swept sweep(const Mapping& mapping, Guard::Wait wait = Guard::Wait::kForever);

// Whether to sweep before making a slab of `pages`.
bool sweep_is_due(const Tables& tables, PageCount pages);

void note_slab_made(const Guard& guard, const Slab& slab);

// Retires the huge slab at `page` if its block is free.
void retire_huge(const Mapping& mapping, PageIndex page);

// Gives back free pages of `run`, until the region has no more than it should keep.
void trim(const Mapping& mapping, PageRun run);

// Retires every empty slab, marked or not, and gives back all that is free above the floor. Returns how many bytes.
std::size_t shrink(const Mapping& mapping);

// Makes free pages resident until the footprint is `footprint` or the ceiling is near. Returns how many bytes it added.
std::size_t prefault(const Mapping& mapping, std::size_t footprint);

}  // namespace spaces::region
