#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>

#include "heap/pages/span.hpp"

namespace spaces::heap {

// Whether `handle` is the one in `holder`, where null means none.
inline bool is_handle(SpacesChunk handle, const Cell<SpacesChunk>& holder) {
  if (handle == nullptr || holder.load() != handle) [[unlikely]] {
    return false;
  }
  return true;
}

// The shortest way from a handle to a free block: one word of a span's bitmap, and where its blocks lie. It reserves
// nothing, so the bitmap stays true for frees, walks and counts.
//
// A heap must know when a span ceases to be empty or becomes full. A tap causes neither: it is closed before its span
// empties, and leaves the last bit of its word alone.
class BitmapCursor {
 public:
  // Takes any handle. Only the thread that uses that chunk may go on to the calls below.
  [[nodiscard]] bool is_open_to(SpacesChunk handle) const { return is_handle(handle, handle_); }

  // The span has a live block and a free one.
  void open(SpacesChunk handle, Span& span) {
    word_ = &span.next_free_word();
    first_ = span.block(std::size_t{span.cursor} * Span::kWordBits);
    live_ = &span.live;
    stride_ = span.stride;
    handle_.store(handle);
  }
  void close() { handle_.store(nullptr); }

  // Null if it has run dry.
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
