#pragma once

#include "base/handles.hpp"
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

  // A call has three tries, and null or false sends it to the next. The first takes any handle or address. It serves a
  // chunk that needs neither locking nor zeroing, when one bit and one count are all that must change.
  static std::byte* try_allocate_quietly(SpacesChunk handle, std::size_t size) {
    const Door& door = door_of(handle);
    if (door.handle.load() != handle || size - 1 >= door.largest_size.load()) [[unlikely]] {
      return nullptr;
    }
    std::byte* const block = door.heap->try_take_quietly(kDefaultClasses[(size - 1) / kBlockAlignment]);
    // A chunk is mostly filled in address order.
    if (block != nullptr) __builtin_prefetch(block + 8 * kCacheLine);
    return block;
  }
  static std::byte* try_allocate_fixed_quietly(SpacesChunk handle) {
    const Door& door = door_of(handle);
    if (door.handle.load() != handle || door.largest_size.load() == 0) [[unlikely]] {
      return nullptr;
    }
    return door.heap->try_take_quietly(kFixedClass);
  }
  static bool try_free_quietly(const std::byte* block, BlockKind kind) {
    Span* const span = PageMap::span_at(block);
    if (span == nullptr || span->open_to.load() != kind) [[unlikely]] {
      return false;
    }
    return span->try_give_quietly(block);
  }

  // The second serves all that succeeds with no flags, no zeroing and no waiting. The third is allocate() or free().
  std::byte* try_allocate(std::size_t size);
  std::byte* try_allocate_fixed();
  static bool try_free(std::byte* block, BlockKind kind);

  void describe(Text& text) const override;
  std::byte* allocate(const Request& request, Fault& fault) override;
  [[nodiscard]] std::size_t setting(Setting setting) const override;
  bool change(Setting setting, std::size_t value, Fault& fault) override;
  std::size_t preallocate(std::size_t bytes, BlockKind kind, Fault& fault) override;
  bool reset(Fault& fault) override;
  void destroy() override;

 private:
  using Subchunks = std::array<Cell<Heap*>, kMostSubchunks>;  // the first is heap_

  // The way from a handle straight to its heap. A chunk whose door another has taken does without.
  struct alignas(32) Door {
    Cell<SpacesChunk> handle;
    Cell<std::size_t> largest_size;  // 0 while it is shut
    Heap* heap;
  };

  static constexpr std::size_t kDefaultSmallSize = 256;
  static constexpr auto kDefaultClasses = [] {
    auto table = kClassTable;
    for (std::size_t i = 0; i < kDefaultSmallSize / kBlockAlignment; ++i)
      table[i] = fine_class_for(i * kBlockAlignment + 1);
    return table;
  }();

  static Door& door_of(SpacesChunk handle) { return doors_[Handles::slot_number(handle) % doors_.size()]; }

  explicit PrivateChunk(ChunkFlags flags);

  std::byte* try_take(const Cut& cut);
  void shut_door();

  void set_serialized(bool serialized);
  void review_door();
  Heap& heap_for_this_thread();
  bool add_subchunk(std::uint32_t count);

  static std::array<Door, 1024> doors_;

  Cell<std::uint32_t> most_heaps_{kMostSubchunks};
  Cell<std::uint32_t> heap_count_{1};
  Subchunks* subchunks_ = nullptr;  // set before heap_count_ passes 1
  Heap heap_;
};

}  // namespace spaces::heap
