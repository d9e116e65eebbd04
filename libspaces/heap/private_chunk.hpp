#pragma once

#include "heap/heap_chunk.hpp"

namespace spaces::heap {

// What spaces_chunk_create makes. It caches nothing above its heaps, so every free is checked against the bitmap.
//
// It starts as one heap. A thread that finds a serialized chunk's heap locked moves on to another, a sub-chunk, and
// stays there until that happens again.
class PrivateChunk final : public HeapChunk {
 public:
  // Null if the chunk is of another kind.
  static PrivateChunk* from(Chunk& chunk) {
    return chunk.engine() == Engine::kPrivate ? static_cast<PrivateChunk*>(&chunk) : nullptr;
  }
  // Null on failure.
  static PrivateChunk* create(ChunkFlags flags, Fault& fault);

  // The fast paths, for a chunk that needs neither locking nor zeroing. Null sends the caller to allocate().
  std::byte* try_allocate(std::size_t size) {
    if (size - 1 < fine_limit_.load()) [[likely]] {
      return heap_.try_take(fine_class_for(size));
    }
    return size - 1 < fast_limit_.load() ? heap_.try_take(kClassTable[(size - 1) / kBlockAlignment]) : nullptr;
  }
  std::byte* try_allocate_fixed() { return is_plain_.load() ? heap_.try_take(kFixedClass) : nullptr; }

  // False sends the caller to the free() of whatever chunk holds the address.
  static bool try_free(const std::byte* block, BlockKind kind) {
    Span* const span = PageMap::span_at(block);
    if (span == nullptr || span->open_to.load() != kind) return false;
    const std::optional<std::size_t> index = span->index_at(block);
    return index && span->owner.load()->give(*span, *index);
  }

  void describe(Text& text) const override;
  std::byte* allocate(const Request& request, Fault& fault) override;
  [[nodiscard]] std::size_t setting(Setting setting) const override;
  bool change(Setting setting, std::size_t value, Fault& fault) override;
  std::size_t preallocate(std::size_t bytes, BlockKind kind, Fault& fault) override;
  bool reset(Fault& fault) override;
  void destroy() override;

 private:
  using Subchunks = std::array<Cell<Heap*>, kMostSubchunks>;  // the first is heap_

  explicit PrivateChunk(ChunkFlags flags);

  void set_serialized(bool serialized);
  void review_fast_paths();
  Heap& heap_for_this_thread();
  bool add_subchunk(std::uint32_t count);

  // The largest sizes that the fast paths serve, from the fine classes and from the common ones.
  Cell<std::size_t> fine_limit_;
  Cell<std::size_t> fast_limit_;
  Cell<bool> is_plain_;
  Cell<std::uint32_t> most_heaps_{kMostSubchunks};
  Cell<std::uint32_t> heap_count_{1};
  Subchunks* subchunks_ = nullptr;  // set before heap_count_ passes 1
  Heap heap_;
};

}  // namespace spaces::heap
