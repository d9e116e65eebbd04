#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "base/size_class.hpp"
#include "debug/heap/stack_depot.hpp"
#include "heap/malloc/malloc_hook.hpp"
#include "heap/pages/list.hpp"

// The debug heap's records of blocks, slabs and chunks. They all lie in the metadata arena. The program's pages hold
// only slots:
//
//   slot = | guard bytes | block | guard bytes |
namespace spaces::debug {

using heap::Family;

inline constexpr std::size_t kGuardSize = 16;  // the minimum, on each side that has no guard page
inline constexpr std::byte kGuardByte{0xfd};
inline constexpr std::byte kFreedByte{0xdd};
inline constexpr std::byte kFreshByte{0xcd};

// The values of the option debug_guard_pages.
enum class GuardPage : std::uint8_t { kNone, kAfter, kBefore, kExactlyAfter };
constexpr bool is_after_block(GuardPage guard) {
  return guard == GuardPage::kAfter || guard == GuardPage::kExactlyAfter;
}

// What the last leak check found out about a block.
enum class Reachability : std::uint8_t { kUnseen, kReachable, kLost, kLostIndirectly };

struct BlockRecord {
  std::size_t size : 39;
  std::size_t offset : 13;  // from the start of its slot
  std::size_t alignment_bits : 6;
  Family family : 2;
  Reachability reachability : 2;
  bool is_live : 1;
  bool is_fixed : 1;
  std::uint32_t number;  // its serial number among the process's allocations, modulo 2^32
  Ref<Stack> origin;     // where the block was first allocated, if it has been reallocated
  Event allocated;
  Event freed;
};
static_assert(sizeof(BlockRecord) == 32);

struct ChunkRecord;

// A slab is one page of equal slots, or the pages of one large block. Its slots are used in order, and never reused. A
// BlockRecord for each slot follows this struct in memory.
struct Slab {
  std::span<std::byte> run;  // its pages, including the guard page
  std::size_t slot_size = 0;
  SpacesChunk chunk = nullptr;
  ChunkRecord* owner = nullptr;  // null once the slab is retired: no block is live, and its pages are decommitted
  heap::Links<Slab> links{};
  std::uint16_t slots = 1;
  std::uint16_t used = 0;
  std::uint16_t live = 0;
  GuardPage guard = GuardPage::kNone;

  // Returns the slab's pages without the guard page.
  [[nodiscard]] std::span<std::byte> body() const {
    if (guard == GuardPage::kNone) return run;
    return guard == GuardPage::kBefore ? run.subspan(kPage) : run.first(run.size() - kPage);
  }
  std::span<BlockRecord> records() { return {reinterpret_cast<BlockRecord*>(this + 1), used}; }
  [[nodiscard]] std::size_t metadata_size() const { return sizeof(Slab) + slots * sizeof(BlockRecord); }
};
using SlabList = heap::List<Slab, &Slab::links>;

// Refers to a live or freed block, or is null. It dereferences to the block's record.
struct BlockRef {
  Slab* slab = nullptr;
  std::size_t index = 0;

  explicit operator bool() const { return slab != nullptr; }
  bool operator==(const BlockRef&) const = default;
  BlockRecord& operator*() const { return slab->records()[index]; }
  BlockRecord* operator->() const { return &**this; }

  [[nodiscard]] std::span<std::byte> slot() const {
    return slab->body().subspan(index * slab->slot_size, slab->slot_size);
  }
  [[nodiscard]] std::byte* start() const { return slot().data() + (*this)->offset; }
  [[nodiscard]] std::span<std::byte> bytes() const { return {start(), (*this)->size}; }
  [[nodiscard]] std::span<std::byte> front_guard() const { return slot().first((*this)->offset); }
  [[nodiscard]] std::span<std::byte> rear_guard() const { return slot().subspan((*this)->offset + bytes().size()); }
  // Whether the address lies in the block. A block of size 0 holds its own start.
  [[nodiscard]] bool holds(const std::byte* address) const { return address == start() || contains(bytes(), address); }
};

// The slabs and the statistics of one debug chunk.
struct ChunkRecord {
  SpacesChunk chunk = nullptr;
  heap::Links<ChunkRecord> links{};
  SlabList slabs{};
  PerClass<Slab*> current_slabs{};  // for each size class, the slab that still has unused slots
  std::size_t ceiling = 0;
  std::size_t resident = 0;  // the bytes of its slabs, without their guard pages
  std::size_t requested = 0;
  std::size_t peak_requested = 0;
  std::size_t allocations = 0;
  std::size_t frees = 0;
  std::size_t refusals = 0;
  Event overlapping_call{};  // the last call, if another thread was inside the chunk when it ended
  bool has_raced = false;

  template <typename Visit>
  void for_each_live(Visit visit) const {
    slabs.for_each([&](Slab& slab) {
      for (BlockRef entry{&slab}; entry.index < slab.used; ++entry.index) {
        if (entry->is_live) visit(entry);
      }
    });
  }
};

}  // namespace spaces::debug
