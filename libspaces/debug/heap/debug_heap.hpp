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

// Allocates and frees the blocks of all debug chunks, and checks their guard bytes. It lies in the metadata arena, and
// is reached only through a LockedHeap. A slab whose blocks have all been freed is retired: its pages are decommitted,
// and its records stay in a history of limited size, so that a later use can be reported with its stacks.
class DebugHeap {
 public:
  DebugHeap(MetadataArena& arena, std::span<std::byte> range) : arena_(arena), pages_(arena, range), stacks_(arena) {}

  MetadataArena& arena() { return arena_; }
  PageRange& pages() { return pages_; }
  StackDepot& stacks() { return stacks_; }

  // Makes the record of a new chunk. Returns null on failure.
  ChunkRecord* add_chunk(SpacesChunk chunk);
  // Frees every block of the chunk, without checking for corruption.
  void clear(ChunkRecord& owner, Event event);
  // Frees the record of a chunk, which must have been cleared.
  void remove_chunk(ChunkRecord& owner);
  template <typename Visit>
  void for_each_chunk(Visit visit) {
    chunks_.for_each(visit);
  }

  // Allocates a block. On failure, returns a null reference and sets `fault`.
  BlockRef allocate(ChunkRecord& owner, const Request& request, Family family, Event event, Fault& fault);
  // Resizes a block in place. Returns false if its slot is too small. A block that ends at a guard page can only
  // shrink.
  bool resize(BlockRef entry, std::size_t size, Event event);
  // Frees a block, and retires its slab if every slot has now been used and freed. Returns false if that slab is
  // corrupt. It is then not retired, so that find_corruption can say where.
  bool free(BlockRef entry, Event event);
  // Retires the chunk's slabs that have no live block, although they still have unused slots.
  void shrink(ChunkRecord& owner);

  // Returns the live or freed block whose slot holds the address, or a null reference. Any address may be passed.
  [[nodiscard]] BlockRef block_around(const std::byte* address) const;
  // Returns the live or freed block nearest to an address, or a null reference if the address is outside the heap's
  // range.
  [[nodiscard]] BlockRef nearest_block(const std::byte* address) const;

  // Checks a block's guard bytes and, if it is freed, its contents. Repairs what it finds, so that it is reported once.
  static std::optional<Corruption> find_corruption(BlockRef entry);
  // Returns the first corruption among a slab's blocks, and repairs it.
  static std::optional<Corruption> find_corruption(Slab& slab);
  // Returns the first corruption in one chunk, or in any if `only` is null, and repairs it. It also searches the
  // retired slabs that could not be made inaccessible.
  std::optional<Corruption> find_corruption_in(const ChunkRecord* only);

  // Returns the number of allocations so far, modulo 2^32.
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
  std::size_t history_size_ = 0;  // the bytes of metadata that retired slabs hold
  std::size_t resident_ = 0;
  std::uint32_t allocation_count_ = 0;
};

}  // namespace spaces::debug
