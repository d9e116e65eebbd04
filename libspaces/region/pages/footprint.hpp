#pragma once

#include <cstddef>

#include "region/pages/guard.hpp"

// Which pages and metadata count in the footprint. This cannot be derived, so a bit is set before its memory is first
// touched and cleared after the memory is given back: a kill leaves the footprint too high, never too low.
namespace spaces::region {

// The most to make resident or give back in one hold of the mutex, so that nobody waits long for it.
inline constexpr std::size_t kBytesPerLock = 16 * kMiB;

// How much the footprint would rise for a slab at `run`, and making it so.
std::size_t cost_of_slab(const Guard& guard, PageRun run, SizeClass size_class);
void charge_slab(const Guard& guard, PageRun run, SizeClass size_class);

// Gets a file the disk blocks for that slab's pages and row, whatever their bits say. False if the disk is full.
bool reserve_disk_for_slab(const Guard& guard, PageRun run, SizeClass size_class);

// The same for metadata alone. Charging it touches it, and wipes what was not resident, so a file's is secured first.
std::size_t cost_of_metadata(const Guard& guard, Extent extent);
bool reserve_disk_for_metadata(const Guard& guard, Extent extent);
void charge_metadata(const Guard& guard, Extent extent);
void charge_pages(const Guard& guard, PageRun run);

// Gives back up to `most` free pages of `within`, and returns how many.
PageCount release_pages(const Guard& guard, PageRun within, PageCount most);

// Gives back about `most` bytes of the metadata that no slab needs, and returns how many.
std::size_t release_metadata(const Guard& guard, std::size_t most);

// Gives back whatever memory of `within` the footprint does not count. Only a stray read, or mlockall, makes it
// resident.
void discard_uncounted(const Guard& guard, Extent within);

// Gives back what it takes for the footprint to rise by `cost` and stay under the ceiling, but none of `spared`. False
// if that cannot be done. Metadata that the caller counted on may be gone afterwards.
bool make_room(const Guard& guard, std::size_t cost, PageRun spared);

bool fits_under_ceiling(const Tables& tables, std::size_t cost);

}  // namespace spaces::region
