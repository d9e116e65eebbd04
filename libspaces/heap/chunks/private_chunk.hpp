#pragma once

#include "heap/chunks/handle_slot.hpp"
#include "heap/spans/heap_chunk.hpp"

namespace spaces::heap {

// The chunk that spaces_chunk_create makes. It caches no freed blocks, so every free is checked against the bitmap, and
// a block that is already free is noticed at once.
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

  // The fast path of a free, which takes any address. It frees a live block of a chunk that is not serialized, if that
  // changes only one bit and one count. False sends the caller to the slow path. HandleSlot has the fast path that
  // allocates.
  static bool try_free(const std::byte* block, BlockKind kind) {
    Span* const span = PageMap::span_at(block);
    if (span == nullptr || span->fast_free_kind.load() != kind) [[unlikely]] {
      return false;
    }
    return span->try_free(block);
  }

  // Allocates a block that needs no flags, zeroing, waiting or error report, under the heap's lock. Null leaves the
  // call to allocate(). This and free_plain are a serialized chunk's fast path, and halve the instructions that it
  // takes.
  std::byte* allocate_plain(std::size_t size);
  // Allocates a fixed block that needs no zeroing, waiting or error report. Null leaves the call to allocate().
  std::byte* allocate_plain_fixed();
  // Frees a live block of any private chunk that no user has locked. False leaves the call to free().
  static bool free_plain(std::byte* block, BlockKind kind);

  void describe(Text& text) const override;
  std::byte* allocate(const Request& request, Fault& fault) override;
  Block free(std::byte* pointer, BlockKind kind) override;
  [[nodiscard]] std::size_t setting(Setting setting) const override;
  bool change(Setting setting, std::size_t value, Fault& fault) override;
  std::size_t preallocate(std::size_t bytes, BlockKind kind, Fault& fault) override;
  bool reset(Fault& fault) override;
  void destroy() override;

 private:
  using Subchunks = std::array<Cell<Heap*>, kMostSubchunks>;  // the first is heap_

  explicit PrivateChunk(ChunkFlags flags);

  std::byte* allocate_under_lock(const BlockLayout& layout);
  void set_serialized(bool serialized);
  void update_slot();
  Heap& heap_for_this_thread();
  [[gnu::noinline]] bool add_subchunk(std::uint32_t count);

  Cell<std::uint32_t> most_heaps_{kMostSubchunks};
  Cell<std::uint32_t> heap_count_{1};
  Subchunks* subchunks_ = nullptr;  // set before heap_count_ passes 1
  Heap heap_;
};

}  // namespace spaces::heap
