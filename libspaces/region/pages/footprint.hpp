#pragma once

#include <cstddef>

#include "region/pages/guard.hpp"

// The accounting of which pages and metadata count in the footprint. It cannot be derived from the other tables. So a
// bit is set before its memory is first touched, and cleared after the memory is given back. A kill then leaves the
// footprint too high, and never too low.
namespace spaces::region {

// The most bytes to make resident or give back in one hold of the mutex, so that nobody waits long for it.
inline constexpr std::size_t kBytesPerLock = 16 * kMiB;

// Returns by how much a slab at `run` would raise the footprint.
std::size_t cost_of_slab(const Guard& guard, PageRun run, SizeClass size_class);
// Adds a slab's pages and metadata to the footprint.
void charge_slab(const Guard& guard, PageRun run, SizeClass size_class);

// In a file, reserves disk space for a slab's pages and row, whatever their bits say. Returns false if the disk is
// full.
bool reserve_disk_for_slab(const Guard& guard, PageRun run, SizeClass size_class);

// Returns by how much a range of metadata would raise the footprint.
std::size_t cost_of_metadata(const Guard& guard, Extent extent);
// In a file, reserves disk space for a range of metadata. Returns false if the disk is full.
bool reserve_disk_for_metadata(const Guard& guard, Extent extent);
// Adds a range of metadata to the footprint. That writes to it, so reserve its disk space first.
void charge_metadata(const Guard& guard, Extent extent);
// Adds pages to the footprint.
void charge_pages(const Guard& guard, PageRun run);
// Takes free pages, which have been given back, out of the footprint.
void uncharge_pages(const Guard& guard, PageRun run);

// Gives back up to `most` free pages of `within`, and returns how many.
PageCount release_pages(const Guard& guard, PageRun within, PageCount most);

// Gives back about `most` bytes of the metadata that no slab needs, and returns how many.
std::size_t release_metadata(const Guard& guard, std::size_t most);

// Gives back whatever memory of `within` the footprint does not count. Only a stray read, or mlockall, makes it
// resident.
void discard_uncounted(const Guard& guard, Extent within);

// Gives back enough memory, but none of `spared`, for the footprint to rise by `cost` and stay under the ceiling.
// Returns false if that cannot be done. It may give back metadata that the caller's cost counted as resident.
bool make_room(const Guard& guard, std::size_t cost, PageRun spared);

bool fits_under_ceiling(const Tables& tables, std::size_t cost);

}  // namespace spaces::region
