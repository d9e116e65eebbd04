#pragma once

#include "heap/heap_chunk.hpp"

namespace spaces::heap {

// What spaces_chunk_create makes. It caches nothing above its heap, so every free is checked against the bitmap.
class PrivateChunk final : public HeapChunk {
 public:
  // Null if the chunk is of another kind.
  static PrivateChunk* from(Chunk& chunk) {
    return chunk.engine() == Engine::kPrivate ? static_cast<PrivateChunk*>(&chunk) : nullptr;
  }
  // Null on failure.
  static PrivateChunk* create(ChunkFlags flags, Fault& fault);

  // Null sends the caller to allocate().
  std::byte* try_allocate(std::size_t size) {
    return size - 1 < fast_size_limit_ ? heap_.try_take(kClassTable[(size - 1) / kBlockAlignment]) : nullptr;
  }

  // False sends the caller to the free() of whatever chunk holds the address.
  static bool try_free(const std::byte* block) {
    Span* const span = PageMap::span_at(block);
    Heap* const heap = span != nullptr ? span->owner.load() : nullptr;
    if (heap == nullptr || heap->chunk().is_serialized()) return false;
    const std::optional<std::size_t> index = span->index_at(block);
    return index && heap->give(*span, *index);
  }

  void describe(Text& text) const override;
  std::byte* allocate(const Request& request, Fault& fault) override;
  void destroy() override;

 private:
  explicit PrivateChunk(ChunkFlags flags);

  std::size_t fast_size_limit_ = 0;  // 0 if a call must lock or zero
  Heap heap_;
};

}  // namespace spaces::heap
