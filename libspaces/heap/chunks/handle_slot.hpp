#pragma once

#include <array>
#include <cstddef>

#include "base/handles.hpp"
#include "heap/chunks/bitmap_cursor.hpp"
#include "heap/spans/heap.hpp"

namespace spaces::heap {

// Up to this size, a new private chunk has a size class for each multiple of 16 bytes.
inline constexpr std::size_t kDefaultSmallSize = 256;

// The allocation fast path of private chunks: one slot of a table that is indexed by handle, and caches a chunk's heap
// and its bitmap cursors. Only a chunk that needs neither locking nor zeroing takes a slot. Two handles can map to one
// slot, and the second chunk then uses the slow path.
//
// Each function takes any handle, and does nothing or returns null unless that handle's chunk has the slot.
class alignas(kCacheLine) HandleSlot {
 public:
  // Allocates a block if that changes only one bit and one count. Null sends the caller to the slow path.
  //
  // It has two cases, and each is worth its code. The cursor serves a run of one size in 37 instructions, which would
  // be 51 without it. Among mixed sizes, whether the cursor fits is a branch that cannot be predicted. So another size
  // closes it until the next refill, and allocates from the span: that takes 55 instructions, and a refill 114.
  [[gnu::always_inline]] static std::byte* try_allocate(SpacesChunk handle, std::size_t size) {
    HandleSlot& slot = of(handle);
    if (slot.variable_.is_open_to(handle) && step_of(size) == slot.cursor_step_) [[likely]] {
      if (std::byte* const block = slot.variable_.try_allocate()) [[likely]] {
        return with_prefetch(block);
      }
    }
    Span* const span = slot.span_for(handle, size);
    if (span == nullptr) [[unlikely]] {
      return nullptr;
    }
    slot.variable_.close();
    return with_prefetch(span->try_allocate());
  }

  // Allocates a fixed block from the cursor. Null sends the caller to the slow path.
  static std::byte* try_allocate_fixed(SpacesChunk handle) {
    BitmapCursor& cursor = of(handle).fixed_;
    if (!cursor.is_open_to(handle)) [[unlikely]] {
      return nullptr;
    }
    return cursor.try_allocate();
  }

  // Allocates a block from a span that the chunk has, and points the cursor at the next. Null if no span has one.
  static std::byte* refill(SpacesChunk handle, std::size_t size) {
    HandleSlot& slot = of(handle);
    Span* const span = slot.span_for(handle, size);
    if (span == nullptr) return nullptr;
    slot.cursor_step_ = step_of(size);
    return slot.allocate_and_open(handle, *span, slot.variable_);
  }

  // Allocates a fixed block from a span that the chunk has, and points the cursor at the next. Null if no span has one.
  static std::byte* refill_fixed(SpacesChunk handle) {
    HandleSlot& slot = of(handle);
    Span* const span = slot.belongs_to(handle) ? slot.heap_->first_available(kFixedClass) : nullptr;
    return span != nullptr ? slot.allocate_and_open(handle, *span, slot.fixed_) : nullptr;
  }

  // Gives the chunk its slot, if that is vacant. The slot then serves the sizes whose classes are the default ones.
  static void acquire(SpacesChunk handle, Heap& heap, const ChunkLimits& limits) {
    HandleSlot& slot = of(handle);
    if (!slot.handle_.replace(nullptr, handle)) return;
    const std::size_t fine = limits.fine_size();
    const std::size_t usual = fine == kDefaultSmallSize ? kLargestTabledSize : std::min(fine, kDefaultSmallSize);
    slot.heap_ = &heap;
    slot.largest_size_ = std::min(usual, limits.largest_class_size.load());
  }

  static void release(SpacesChunk handle) {
    close_cursors(handle);
    if (HandleSlot& slot = of(handle); slot.belongs_to(handle)) slot.handle_.store(nullptr);
  }

  // Call this before anything that may empty one of the chunk's spans.
  static void close_cursors(SpacesChunk handle) {
    HandleSlot& slot = of(handle);
    if (!slot.belongs_to(handle)) return;
    slot.variable_.close();
    slot.fixed_.close();
  }

 private:
  static constexpr auto kDefaultClasses = [] {
    auto table = kClassTable;
    for (std::size_t i = 0; i < kDefaultSmallSize / kBlockAlignment; ++i)
      table[i] = fine_class_for(i * kBlockAlignment + 1);
    return table;
  }();

  static HandleSlot& of(SpacesChunk handle) {
    HandleSlot* slot = &table_[Handles::slot_number(handle) % table_.size()];
    asm("" : "+r"(slot));  // keeps the compiler from computing the address again for each field
    return *slot;
  }
  static std::size_t step_of(std::size_t size) { return (size - 1) / kBlockAlignment; }

  // A chunk is mostly filled in address order, so the memory after a new block is likely to be written soon.
  static std::byte* with_prefetch(std::byte* block) {
    if (block != nullptr) __builtin_prefetch(block + 8 * kCacheLine);
    return block;
  }

  [[nodiscard]] bool belongs_to(SpacesChunk handle) const { return is_handle(handle, handle_); }

  // Returns a span with a free block of that size, or null.
  [[nodiscard]] Span* span_for(SpacesChunk handle, std::size_t size) const {
    if (!belongs_to(handle) || size - 1 >= largest_size_) [[unlikely]] {
      return nullptr;
    }
    return heap_->first_available(kDefaultClasses[step_of(size)]);
  }

  std::byte* allocate_and_open(SpacesChunk handle, Span& span, BitmapCursor& cursor) {
    std::byte* const block = heap_->allocate_from(span);
    span.is_full() ? cursor.close() : cursor.open(handle, span);
    return block;
  }

  static std::array<HandleSlot, 1024> table_;

  BitmapCursor variable_;
  std::size_t cursor_step_ = 0;  // step_of() the sizes that variable_ serves
  Cell<SpacesChunk> handle_;
  Heap* heap_ = nullptr;
  std::size_t largest_size_ = 0;
  BitmapCursor fixed_;
};

inline constinit std::array<HandleSlot, 1024> HandleSlot::table_{};

}  // namespace spaces::heap
