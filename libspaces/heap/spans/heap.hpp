#pragma once

#include <cstddef>
#include <span>

#include "heap/pages/page_map.hpp"
#include "heap/pages/page_pool.hpp"
#include "heap/pages/single_writer.hpp"
#include "heap/spans/chunk_limits.hpp"

namespace spaces::heap {

class HeapChunk;

enum class Growth : std::uint8_t { kAllowed, kForbidden };
enum class Floor : std::uint8_t { kKept, kIgnored };

// One entry of a thread's cache of freed blocks. Other threads read these entries to count and to walk the chunk.
using Slot = SingleWriter<std::byte*>;

// A set of spans under one lock. A private chunk has one heap or a few, and malloc has one for each thread. The caller
// holds `mutex()` for every call, unless the chunk is not serialized.
//
//   a span is in available_[its class]  <=>  it is spare, or not full
//   empty_bytes_ = the sizes of the spans that have blocks, but no live one
class Heap {
 public:
  constexpr Heap(HeapChunk& chunk, ChunkLimits& limits, OwnerKey key = {})
      : limits_(&limits), chunk_(&chunk), key_(key) {}

  ForkSafeMutex& mutex() { return mutex_; }
  [[nodiscard]] HeapChunk& chunk() const { return *chunk_; }
  [[nodiscard]] OwnerKey key() const { return key_; }
  [[nodiscard]] const HeapSpanList& spans() const { return spans_; }
  [[nodiscard]] std::size_t span_count() const { return span_count_; }
  [[nodiscard]] bool has_free_block(SizeClass size_class) const { return available_[size_class].first() != nullptr; }

  // Returns a span of the class that has a free block, or null.
  [[nodiscard]] Span* first_available(SizeClass size_class) const { return available_[size_class].first(); }
  // Allocates from the spans that the heap has. Null if no span of the class has a free block.
  std::byte* try_allocate(SizeClass size_class) {
    Span* const span = first_available(size_class);
    if (span == nullptr) [[unlikely]] {
      return nullptr;
    }
    return allocate_from(*span);
  }
  // Allocates from a span of this heap that is not full.
  std::byte* allocate_from(Span& span) {
    std::byte* const block = span.mark_next_allocated();
    count_allocated(span, 1);
    if (block == nullptr) __builtin_unreachable();
    return block;
  }

  // Frees a block of one of this heap's spans, which may be gone afterwards. False if the block is free already.
  bool free(Span& span, std::size_t index) {
    if (!span.mark_free(index)) [[unlikely]] {
      return false;
    }
    span.cursor = static_cast<std::uint16_t>(index / Span::kWordBits);
    count_freed(span, 1);
    return true;
  }

  // Allocates blocks into the front of `slots` without growing, and returns how many. Each span's blocks are in falling
  // address order, so a stack hands them out in rising order.
  std::size_t allocate_batch(SizeClass size_class, std::span<Slot> slots);
  // Frees those of `blocks` that are this heap's, moves other heaps' blocks to the front, and returns how many it
  // moved. A block that was not live, as after a double free, is dropped and stored in `bad`.
  std::size_t free_batch(std::span<Slot> blocks, std::byte*& bad);

  // Allocates a block of any class but kHuge, and returns the user's pointer to it. Null on failure.
  std::byte* allocate(const BlockLayout& layout, Growth growth, Refusal& refusal);
  // Adds an empty span.
  [[gnu::noinline]] bool grow(const BlockLayout& layout, Growth growth, Refusal& refusal);
  // Adds a span that is one live block.
  Span* allocate_pages(const PagePool::SpanRequest& wanted, std::size_t displacement, Growth growth, Refusal& refusal);
  // Adds spare pages, from which later spans are made without growing.
  Span* add_spare(std::size_t size, Refusal& refusal);
  bool resize_pages(Span& span, std::size_t size, bool may_move);

  // Moves a span here from another heap, whose lock the caller holds too.
  void adopt(Span& span);
  // Adopts a span of the class with a free block, if `other` has one.
  bool adopt_available(Heap& other, SizeClass size_class);

  // Gives empty spans and spare pages to the page pool until at most `kept` bytes of them are left.
  void release_empty(std::size_t kept, Floor floor);
  void release_empty(SizeClass size_class);
  // Frees every block.
  void clear();
  // Gives all spans to the page pool, with whatever is in them.
  void release_all();
  // Removes all spans from the heap, and returns them for the caller to give to the page pool.
  HeapSpanList retire_all();

  // Updates each span's fast_free_kind after ChunkLimits::is_unshared has changed.
  void update_fast_frees();
  // Returns the types of the live blocks. It needs no lock.
  [[nodiscard]] SpacesBlockType live_types() const;

  // Returns a span at which the spans and lists are inconsistent, or null if all is well.
  [[nodiscard]] const Span* find_damage() const;

  Cell<Heap*> next_in_chunk;

 private:
  void count_allocated(Span& span, std::size_t blocks) {
    if (span.live == 0) [[unlikely]] {
      empty_bytes_ -= span.size;
      count_occupied(span, 1);
    }
    span.live = static_cast<std::uint16_t>(span.live + blocks);
    if (span.is_full()) [[unlikely]] {
      available_[span.size_class].remove(span);
    }
  }

  void count_freed(Span& span, std::size_t blocks) {
    if (span.is_full()) [[unlikely]] {
      available_[span.size_class].push(span);
    }
    span.live = static_cast<std::uint16_t>(span.live - blocks);
    if (span.live == 0) [[unlikely]] {
      empty_bytes_ += span.size;
      count_occupied(span, -1U);
      if (empty_bytes_ > limits_->kept_bytes.load() || span.size_class == SizeClass::kHuge) release_span(span);
    }
  }

  void count_occupied(const Span& span, std::uint32_t change) {
    Cell<std::uint32_t>& count = occupied_[static_cast<unsigned>(std::countr_zero(span.block_type()))];
    count.store(count.load() + change);
  }

  [[nodiscard]] std::size_t span_size_for(const BlockLayout& layout) const;
  Span* add_span(const PagePool::SpanRequest& wanted, const BlockLayout& layout, Growth growth, Refusal& refusal);
  Span* allocate_from_pool(const PagePool::SpanRequest& wanted, Refusal& refusal);
  Span* reuse_pages(const PagePool::SpanRequest& wanted, Growth growth);
  Span* find_room(std::size_t size, Growth growth);
  void make_spare(Span& span);
  void update_fast_free(Span& span) const;
  void link(Span& span);
  void unlink(Span& span);
  void retire(Span& span, HeapSpanList& retired);
  [[gnu::noinline]] void release_span(Span& span);
  void release_surplus(Span& span, std::size_t surplus, HeapSpanList& retired);

  ForkSafeMutex mutex_;
  ChunkLimits* limits_;
  HeapChunk* chunk_;
  OwnerKey key_;
  std::size_t empty_bytes_ = 0;
  std::size_t span_count_ = 0;
  std::size_t spare_bytes_ = 0;
  std::size_t prepaid_ = 0;  // footprint already charged for the descriptors of spans to be made from spare pages
  std::array<Cell<std::uint32_t>, 4> occupied_{};  // spans with a live block, by the bit of their SpacesBlockType
  HeapSpanList spans_;
  PerHeapClass<SpanList> available_{};
  PerHeapClass<std::uint32_t> spans_of_class_{};
};

}  // namespace spaces::heap
