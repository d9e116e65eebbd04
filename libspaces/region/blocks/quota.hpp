#pragma once

#include <cstddef>
#include <optional>

#include "base/mutex.hpp"
#include "region/blocks/thread_cache.hpp"
#include "region/format/bitmap.hpp"

// Holds a client to its quota without touching the fast paths.
//
// Only the state words know how many bytes a client has, since any process may free them. So the client counts its
// words once, and from then on subtracts from its headroom whatever its fast paths could allocate:
// - A slab that it makes its own costs the whole slab, because frees into such a slab leave hints.
// - When little headroom is left, it takes hints without owning their slab, and each costs its block.
// Nothing is added back for most frees. When the headroom is used up, the client drops all its hints, gives up its
// slabs, and counts again. An allocation is refused only by a count that was made for it.
//
// A count reads only the slabs in which the client may have blocks, so its cost does not grow with the other clients.
namespace spaces::region {

// What one process remembers about its use of one region. It lies in pages that a fork wipes.
class QuotaLedger {
 public:
  // Returns null if there is no memory for it.
  static QuotaLedger* create(const Geometry& geometry);
  void destroy(const Geometry& geometry);

  // Makes the next meter start afresh. Call it before the client allocates without one.
  void invalidate() { counted_under_.store(0); }

 private:
  friend class QuotaMeter;

  // Has a bit for the first page of each slab in which the client may have blocks.
  [[nodiscard]] Bitmap slabs() { return Bitmap(reinterpret_cast<Cell<std::uint64_t>*>(this + 1)); }

  Mutex mutex_;
  Cell<std::size_t> counted_under_;  // the quota at the last count
  std::size_t headroom_ = 0;
  std::size_t reserved_ = 0;  // paid for by threads that are waiting for the region's mutex, and not live yet
  std::size_t counts_ = 0;
};

// Applies a client's quota to one call. No member waits for another process.
class QuotaMeter {
 public:
  QuotaMeter(QuotaLedger& ledger, const Tables& tables, SpacesChunk handle, ClientId client, std::size_t quota)
      : ledger_(ledger), tables_(tables), handle_(handle), client_(client), quota_(quota) {}

  [[nodiscard]] std::size_t quota() const { return quota_; }

  // Pays for a block before it becomes the client's. Returns false if it would take the client over its quota.
  [[nodiscard]] bool charge(std::size_t bytes) const;
  // Pays for bytes that may take long to become live. Counts include them until end_reservation is called.
  [[nodiscard]] bool reserve(std::size_t bytes) const;
  void end_reservation(std::size_t bytes, bool became_live) const;
  // Takes back the payment for a block that the client did not get.
  void refund(std::size_t bytes) const;
  // Includes a slab in the next counts.
  void note_slab(PageIndex page) const;

  // Fills a cache's empty stack from a slab, as far as the headroom allows. The caller has paid for one block.
  bool gather(ThreadCache& cache, const Slab& slab, std::uint32_t index) const;
  // Pays in advance for some claims, which the cache then makes on its fast path.
  void grant_claims(ThreadCache& cache) const;

 private:
  [[nodiscard]] bool take_headroom(std::size_t bytes) const;
  void count() const;

  QuotaLedger& ledger_;
  const Tables& tables_;
  SpacesChunk handle_;
  ClientId client_;
  std::size_t quota_;
};

}  // namespace spaces::region
