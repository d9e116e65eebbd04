#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

#include "base/chunk.hpp"
#include "debug/heap/page_range.hpp"

namespace spaces::debug {

// A byte that the program should not have written.
struct Corruption {
  BlockRef entry;
  const std::byte* address;
};

// The blocks of all debug chunks. It lies in the vault, and is reached through a Session.
class DebugHeap {
 public:
  DebugHeap(MetadataArena& arena, std::span<std::byte> range) : arena_(arena), pages_(arena, range), stacks_(arena) {}

  MetadataArena& arena() { return arena_; }
  PageRange& pages() { return pages_; }
  StackDepot& stacks() { return stacks_; }

  // Null on failure.
  ChunkRecord* add_chunk(SpacesChunk chunk);
  // Frees every block of it, unchecked.
  void clear(ChunkRecord& owner, Event event);
  // It has been cleared.
  void remove_chunk(ChunkRecord& owner);
  template <typename Visit>
  void for_each_chunk(Visit visit) {
    chunks_.for_each(visit);
  }

  // On failure none, and the cause is in `fault`.
  BlockRef allocate(ChunkRecord& owner, const Request& request, Family family, Event event, Fault& fault);
  // False if the slot has no room for that size. A block that ends at a guard page can only shrink.
  bool resize(BlockRef entry, std::size_t size, Event event);
  // If that empties the slab it is sealed. False if it stays open instead, with its damage, for find_damage to name.
  bool free(BlockRef entry, Event event);
  // Seals the empty slabs that still have unused slots.
  void shrink(ChunkRecord& owner);

  // The block whose slot holds an address. Takes any address, as does the next.
  [[nodiscard]] BlockRef block_around(const std::byte* address) const;
  // None for an address outside the range.
  [[nodiscard]] BlockRef nearest_block(const std::byte* address) const;

  // Each mends what it returns, so that it is found once.
  static std::optional<Corruption> find_corruption(BlockRef entry);
  static std::optional<Corruption> find_corruption(Slab& slab);
  // In one ledger's slabs or, for null, in all; also in the dead ones that could not be made inaccessible.
  std::optional<Corruption> find_corruption_in(const ChunkRecord* only);

  // Of allocations so far.
  [[nodiscard]] std::uint32_t allocation_count() const { return allocation_count_; }
  [[nodiscard]] std::size_t overhead() const { return arena_.used() + pages_.table_size(); }

 private:
  Slab* make_slab(ChunkRecord& owner, Slab shape, const Request& request, Fault& fault);
  void retire(Slab& slab);
  void drop_from_history(Slab& slab);

  MetadataArena& arena_;
  PageRange pages_;
  StackDepot stacks_;
  heap::List<ChunkRecord, &ChunkRecord::links> chunks_;
  SlabList retired_;  // newest first
  Slab* oldest_retired_ = nullptr;
  std::size_t history_size_ = 0;  // the metadata of dead slabs
  std::size_t resident_ = 0;
  std::uint32_t allocation_count_ = 0;
};

}  // namespace spaces::debug
