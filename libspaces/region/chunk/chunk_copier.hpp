#pragma once

#include <span>

#include "region/pages/page_lock.hpp"

namespace spaces::region {

// Copies a region's tables into an empty region of the same size that nobody else can reach. The source may be busy, or
// hold any bytes at all: each slab is made anew from what was read of it, so the result is always consistent. It
// touches no page of either region, and copies no mutex.
class ChunkCopier {
 public:
  // Copies the roots. They go first, so that each root's block was allocated before its slab is read.
  ChunkCopier(const Tables& from, const Mapping& to);

  // Copies one slab with its state words. Call it for each slab of `from`, in address order.
  void add(const Slab& slab, std::span<const StateWord> words) const;

  // Copies the clients, the limits and the counters.
  void finish() const;

 private:
  void copy_clients() const;
  void reconcile_words() const;
  void copy_footprint() const;

  const Tables& from_;
  const PageLock guard_;
};

// Makes every client of a finished copy count as dead, whatever its pid now names, and frees their leased blocks.
// Returns how many.
std::size_t mark_all_clients_dead(const Mapping& mapping);

}  // namespace spaces::region
