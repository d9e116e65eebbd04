#pragma once

#include <span>

#include "region/pages/page_lock.hpp"

namespace spaces::region {

// Builds, in an empty region that nobody else can scope, the tables of another of the same size. The other may be busy
// or hold any bytes at all: each slab is made anew from what was seen of it, so the result is always sound. No page of
// either is touched, and no mutex is copied.
class ChunkCopier {
 public:
  // Takes the roots. Doing that first means that each root's block was allocated before its slab is looked at.
  ChunkCopier(const Tables& from, const Mapping& to);

  // For each slab of `from`, in address order, with its state words.
  void add(const Slab& slab, std::span<const StateWord> words) const;

  // Takes the clients, the limits and the counters.
  void finish() const;

 private:
  void copy_clients() const;
  void reconcile_words() const;
  void copy_footprint() const;

  const Tables& from_;
  const PageLock guard_;
};

// Makes every client of a finished copier count as dead, whatever its pid now names, and frees their leased blocks.
// Returns how many.
std::size_t mark_all_clients_dead(const Mapping& mapping);

}  // namespace spaces::region
