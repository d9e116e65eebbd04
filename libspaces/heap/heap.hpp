#pragma once

#include <cstddef>
#include <span>

#include "heap/page_map.hpp"
#include "heap/page_pool.hpp"

namespace spaces::heap {

class HeapChunk;

// What the heaps of one chunk share: its settings, and its account.
struct Terms {
  static constexpr std::size_t kLargestPage = 64 * kKiB;

  Cell<std::size_t> footprint;                // spans, their descriptors, and the chunk's own records
  Cell<std::size_t> ceiling;                  // 0 is none
  Cell<std::size_t> page_size{kLargestPage};  // the longest span that is shared by several blocks
  Cell<std::size_t> kept_bytes{kMiB};         // of empty spans, in each heap
  Cell<std::size_t> largest_class_size;       // a larger block is a span of its own, of just the pages that it needs
  Cell<bool> pins_pages;

  // Adds to the footprint, unless that would pass the ceiling.
  bool charge(std::size_t bytes);
  void refund(std::size_t bytes) { footprint.fetch_add(-bytes); }
};

// Where a thread keeps a block that it has freed. Other threads read these to count and to walk.
using Slot = Cell<std::byte*>;

// A set of spans under one lock. A private chunk is one of these, or a few; malloc has one for each thread. The caller
// holds `mutex()` for every call, unless the chunk is not serialized.
//
//   a span is in available_[its class]  <=>  it is not full, and not kHuge;  empty_bytes_ = sizes of those with no
//   block
class Heap {
 public:
  constexpr Heap(HeapChunk& chunk, Terms& terms, OwnerKey key = {}) : terms_(&terms), chunk_(&chunk), key_(key) {}

  Mutex& mutex() { return mutex_; }
  [[nodiscard]] HeapChunk& chunk() const { return *chunk_; }
  [[nodiscard]] OwnerKey key() const { return key_; }
  [[nodiscard]] const SiblingList& spans() const { return spans_; }
  [[nodiscard]] std::size_t span_count() const { return span_count_; }
  [[nodiscard]] bool has_free_block(SizeClass size_class) const { return available_[size_class].first() != nullptr; }

  // Null if no span of the class has a free block.
  std::byte* try_take(SizeClass size_class) {
    Span* const span = available_[size_class].first();
    if (span == nullptr) [[unlikely]] {
      return nullptr;
    }
    Span::Word& word = span->next_free_word();
    const std::size_t index = span->cursor * Span::kWordBits + static_cast<unsigned>(std::countr_zero(word));
    word &= word - 1;
    count_taken(*span, 1);
    return span->block(index);
  }

  // Frees a block of one of this heap's spans, which may be gone afterwards. False if the block is free already.
  bool give(Span& span, std::size_t index) {
    if (!span.mark_free(index)) [[unlikely]] {
      return false;
    }
    span.cursor = static_cast<std::uint16_t>(index / Span::kWordBits);
    count_given(span, 1);
    return true;
  }

  // Fills the front of `slots` from the spans that it has, in falling order within each, and returns how many.
  std::size_t take_many(SizeClass size_class, std::span<Slot> slots);
  // Frees those of `blocks` that are this heap's, moves other heaps' to the front, and returns how many those are. One
  // that was not a live block is dropped, and left in `bad`.
  std::size_t give_many(std::span<Slot> blocks, std::byte*& bad);

  // Adds an empty span of the class. `block_size` is the class's own, or any size from 4 for kFixedClass.
  bool grow(SizeClass size_class, std::size_t block_size, Refusal& refusal);
  // Adds a span that is one live block.
  Span* take_pages(const PagePool::Order& order, Refusal& refusal);
  bool resize_pages(Span& span, std::size_t size, bool may_move);

  // Moves a span here from another heap, whose lock the caller holds too.
  void adopt(Span& span);
  // Adopts a span of the class with a free block, if `other` has one.
  bool adopt_available(Heap& other, SizeClass size_class);

  // Gives empty spans to the page pool until at most `kept` bytes of them are left.
  void release_empty(std::size_t kept);
  // Gives all spans to the page pool, with whatever is in them.
  void release_all();

  // Null if the spans and lists are consistent, else where they are not.
  [[nodiscard]] const Span* find_damage() const;

  Cell<Heap*> next_in_chunk;

 private:
  void count_taken(Span& span, std::size_t blocks) {
    if (span.live == 0) [[unlikely]] {
      empty_bytes_ -= span.size;
    }
    span.live = static_cast<std::uint16_t>(span.live + blocks);
    if (span.is_full()) [[unlikely]] {
      available_[span.size_class].remove(span);
    }
  }

  void count_given(Span& span, std::size_t blocks) {
    if (span.is_full()) [[unlikely]] {
      available_[span.size_class].push(span);
    }
    span.live = static_cast<std::uint16_t>(span.live - blocks);
    if (span.live == 0) [[unlikely]] {
      empty_bytes_ += span.size;
      if (empty_bytes_ > terms_->kept_bytes.load() || span.size_class == SizeClass::kHuge) release(span);
    }
  }

  [[nodiscard]] std::size_t span_size_for(SizeClass size_class, std::size_t block_size) const;
  Span* acquire(const PagePool::Order& order, SizeClass size_class, std::size_t block_size, Refusal& refusal);
  void link(Span& span);
  void unlink(Span& span);
  void retire(Span& span, SiblingList& retired);
  void release(Span& span);

  Mutex mutex_;
  Terms* terms_;
  HeapChunk* chunk_;
  OwnerKey key_;
  std::size_t empty_bytes_ = 0;
  std::size_t span_count_ = 0;
  SiblingList spans_;
  PerClass<PeerList> available_{};
  PerClass<std::uint32_t> spans_of_class_{};
};

}  // namespace spaces::heap
