#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>

#include "heap/pages/span.hpp"

namespace spaces::heap {

// Whether `holder` holds `handle`. A null handle matches nothing.
inline bool is_handle(SpacesChunk handle, const Cell<SpacesChunk>& holder) {
  if (handle == nullptr || holder.load() != handle) [[unlikely]] {
    return false;
  }
  return true;
}

// A cursor into a span's free bitmap: one word of it, and where that word's blocks lie. It reserves nothing, so the
// bitmap stays true for frees, walks and counts.
//
// A heap must be told when a span ceases to be empty or becomes full. A cursor causes neither: it is closed before its
// span empties, and it leaves the last bit of its word alone.
class BitmapCursor {
 public:
  // Whether the cursor serves this handle, which may be invalid. Only the thread that uses that chunk may make the
  // other calls.
  [[nodiscard]] bool is_open_to(SpacesChunk handle) const { return is_handle(handle, handle_); }

  // Points the cursor at a span that has both a live block and a free one.
  void open(SpacesChunk handle, Span& span) {
    word_ = &span.next_free_word();
    first_ = span.block(std::size_t{span.cursor} * Span::kWordBits);
    live_ = &span.live;
    stride_ = span.stride;
    handle_.store(handle);
  }
  void close() { handle_.store(nullptr); }

  // Allocates a block. Null if the word has fewer than two free blocks.
  std::byte* try_allocate() {
    const Span::Word bits = *word_;
    const Span::Word rest = bits & (bits - 1);
    if (rest == 0) [[unlikely]] {
      return nullptr;
    }
    if (bits == 0) __builtin_unreachable();
    const std::uint32_t offset = static_cast<unsigned>(std::countr_zero(bits)) * stride_;
    std::byte* const block = first_ + offset;
    *word_ = rest;
    ++*live_;
    if (block == nullptr) __builtin_unreachable();
    return block;
  }

 private:
  Cell<SpacesChunk> handle_;
  Span::Word* word_ = nullptr;
  std::byte* first_ = nullptr;
  std::uint16_t* live_ = nullptr;
  std::uint32_t stride_ = 0;
};

}  // namespace spaces::heap
