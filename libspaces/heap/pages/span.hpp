#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>

#include "base/chunk.hpp"
#include "heap/pages/list.hpp"
#include "heap/pages/size_classes.hpp"
#include "heap/pages/system.hpp"
#include "shm/cell.hpp"

namespace spaces::heap {

using shm::Cell;

class Heap;

// The largest page size that a chunk can be given, and its default.
inline constexpr std::size_t kLargestPage = 64 * kKiB;

// Returns a multiplier that replaces division by the block size. Its product with an offset below 2^32 has the block's
// index in the high half. The low half is below the multiplier only if the division leaves no remainder.
constexpr std::uint64_t reciprocal_of(std::size_t block_size) { return UINT64_MAX / block_size + 1; }

// A run of whole pages. In a heap it is divided into blocks of one size, and its bitmap, which follows this struct in
// memory, tells which are free. Nothing is stored in or next to a block.
//
//   live + bits set = capacity;  no bit from `capacity` on is set;  capacity * block_size() <= size
//
// The owner's lock guards a span that is in a heap. The page pool's lock guards any other span.
struct Span {
  enum class State : std::uint8_t {
    kUnused,     // the descriptor is free
    kCommitted,  // free in the pool, and counted as memory
    kReturned,   // free in the pool: addresses with no memory behind them
    kInUse,      // handed out by the pool
    kMapped,     // a mapping of its own
  };
  using Word = std::uint64_t;
  __extension__ using Wide = unsigned __int128;
  static constexpr unsigned kWordBits = 64;

  Cell<Heap*> owner;
  std::byte* start = nullptr;
  std::size_t size = 0;
  std::uint64_t reciprocal = 0;  // 1 if there is one block, which starts at offset 0; 0 if blocks are displaced
  Links<Span> list_links;        // the spans of its class with a free block, or the free runs of its length
  std::uint32_t stride = 0;      // the size of a block; 0 if that is the whole span
  std::uint16_t capacity = 0;
  std::uint16_t live = 0;
  std::uint16_t cursor = 0;  // the word of the bitmap to look at first
  std::uint16_t words = 0;
  SizeClass size_class = SizeClass::kNone;
  State state = State::kUnused;
  Source source = Source::kKernel;
  Cell<BlockKind> fast_free_kind;  // which frees may take the fast path; kAny means none

  Links<Span> heap_links;        // all the spans of its heap
  std::size_t dirty_size = 0;    // when the span left the pool, the bytes from here on were zero
  std::size_t displacement = 0;  // from the start of each block to the pointer that its user has
  std::uint32_t descriptor_size = 0;
  bool is_locked = false;
  bool begins_mapping = false;
  bool ends_mapping = false;

  static constexpr std::size_t descriptor_size_for(std::size_t blocks) {
    return align_up(sizeof(Span) + divide_up(blocks, kWordBits) * sizeof(Word), kCacheLine);
  }

  [[nodiscard]] std::byte* end() const { return start + size; }
  [[nodiscard]] std::span<std::byte> range() const { return {start, size}; }
  [[nodiscard]] bool contains(const std::byte* address) const { return offset_of(address) < size; }
  [[nodiscard]] std::size_t offset_of(const std::byte* address) const {
    return address_bits(address) - address_bits(start);
  }
  [[nodiscard]] std::size_t footprint() const { return size + descriptor_size; }

  [[nodiscard]] std::size_t block_size() const { return stride != 0 ? stride : size; }
  [[nodiscard]] std::byte* block(std::size_t index) const { return start + index * stride; }
  [[nodiscard]] bool is_full() const { return live == capacity; }
  [[nodiscard]] bool is_spare() const { return size_class == kSpareClass; }
  [[nodiscard]] SpacesBlockType block_type() const {
    if (size_class == kFixedClass) return SPACES_BLOCK_FIXED;
    return state == State::kMapped ? SPACES_BLOCK_EXTERNAL : SPACES_BLOCK_VAR_FIXED;
  }

  Word* bitmap() { return reinterpret_cast<Word*>(this + 1); }
  [[nodiscard]] const Word* bitmap() const { return reinterpret_cast<const Word*>(this + 1); }
  [[nodiscard]] bool is_free(std::size_t index) const {
    return (bitmap()[index / kWordBits] >> index % kWordBits & 1U) != 0;
  }

  // Returns the index of the block that starts at an address within the span. Nothing if no block starts there, or if
  // the blocks are displaced.
  [[nodiscard]] std::optional<std::size_t> index_at(const std::byte* address) const {
    const Wide product = Wide{offset_of(address)} * reciprocal;
    const auto index = static_cast<std::size_t>(product >> kWordBits);
    if (static_cast<std::uint64_t>(product) >= reciprocal || index >= capacity) [[unlikely]] {
      return std::nullopt;
    }
    return index;
  }

  // Moves the cursor to a word with a free block. The span must not be full.
  Word& next_free_word() {
    std::size_t word = cursor;
    if (bitmap()[word] == 0) [[unlikely]] {
      do {
        word = word + 1 == words ? 0 : word + 1;
      } while (bitmap()[word] == 0);
      cursor = static_cast<std::uint16_t>(word);
    }
    return bitmap()[word];
  }

  // Marks a free block as allocated, and returns it. The caller updates `live`. The span must not be full.
  std::byte* mark_next_allocated() {
    Word& word = next_free_word();
    const std::size_t index = cursor * kWordBits + static_cast<unsigned>(std::countr_zero(word));
    word &= word - 1;
    return block(index);
  }

  // Marks a block as free. The caller updates `live`. False if the block is free already, which is a double free.
  bool mark_free(std::size_t index) {
    Word& word = bitmap()[index / kWordBits];
    const Word before = word;
    word |= Word{1} << index % kWordBits;
    return word != before;
  }

  // Allocates a block from the cursor's word, and counts it. Null if the span is empty or might become full, since its
  // heap must be told of those changes.
  std::byte* try_allocate() {
    Word& word = bitmap()[cursor];
    const Word rest = word & (word - 1);
    if (rest == 0 || live == 0) [[unlikely]] {
      return nullptr;
    }
    std::byte* const allocated = block(cursor * kWordBits + static_cast<unsigned>(std::countr_zero(word)));
    word = rest;
    ++live;
    if (allocated == nullptr) __builtin_unreachable();
    return allocated;
  }
  // Frees a block, and counts it. False if no live block starts at the address, or if the span is full or would become
  // empty, since its heap must be told of those changes. It repeats index_at, whose optional GCC passes through the
  // stack.
  bool try_free(const std::byte* address) {
    const Wide product = Wide{offset_of(address)} * reciprocal;
    if (static_cast<std::uint64_t>(product) >= reciprocal) [[unlikely]] {
      return false;
    }
    const auto index = static_cast<std::size_t>(product >> kWordBits);
    if (index >= capacity || is_full()) [[unlikely]] {
      return false;
    }
    Word& word = bitmap()[index / kWordBits];
    const Word freed = word | Word{1} << index % kWordBits;
    if (freed == word || live == 1) [[unlikely]] {
      return false;
    }
    word = freed;
    --live;
    cursor = static_cast<std::uint16_t>(index / kWordBits);
    return true;
  }

  // Makes every block free.
  void clear();
};

using SpanList = List<Span, &Span::list_links>;
using HeapSpanList = List<Span, &Span::heap_links>;

inline void Span::clear() {
  Word* word = bitmap();
  for (std::size_t left = capacity; left >= kWordBits; left -= kWordBits) *word++ = ~Word{0};
  if (capacity % kWordBits != 0) *word = (Word{1} << capacity % kWordBits) - 1;
  live = 0;
  cursor = 0;
}

}  // namespace spaces::heap
