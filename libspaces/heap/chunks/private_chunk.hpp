#pragma once

#include "base/handles.hpp"
#include "heap/chunks/bitmap_cursor.hpp"
#include "heap/spans/heap_chunk.hpp"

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

  // A call has several tries, and null or false sends it to the next. The first takes any handle or address. It serves
  // a chunk that needs neither locking nor zeroing, when one bit and one count are all that must change.
  static std::byte* try_allocate_quietly(SpacesChunk handle, std::size_t size) {
    Door& door = door_of(handle);
    if (!door.variable.is_open_to(handle) || step_of(size) != door.tapped_step) [[unlikely]] {
      return nullptr;
    }
    return with_prefetch(door.variable.try_allocate());
  }
  static std::byte* try_allocate_fixed_quietly(SpacesChunk handle) {
    BitmapCursor& tap = door_of(handle).fixed;
    if (!tap.is_open_to(handle)) [[unlikely]] {
      return nullptr;
    }
    return tap.try_allocate();
  }
  static bool try_free_quietly(const std::byte* block, BlockKind kind) {
    Span* const span = PageMap::span_at(block);
    if (span == nullptr || span->fast_free_kind.load() != kind) [[unlikely]] {
      return false;
    }
    return span->try_free(block);
  }

  // The second serves the same chunks from any span that they have. A tap pays in a run of one size, but among mixed
  // sizes it is a branch that cannot be predicted. So another size closes it, until a word of some bitmap runs out.
  static std::byte* try_allocate_at_door(SpacesChunk handle, std::size_t size) {
    Span* const span = span_for(handle, size);
    if (span == nullptr) [[unlikely]] {
      return nullptr;
    }
    door_of(handle).variable.close();
    return with_prefetch(span->try_allocate());
  }
  static std::byte* try_allocate_and_tap(SpacesChunk handle, std::size_t size) {
    Span* const span = span_for(handle, size);
    if (span == nullptr) return nullptr;
    Door& door = door_of(handle);
    door.tapped_step = step_of(size);
    return take_and_tap(handle, *span, door.variable);
  }
  static std::byte* try_allocate_fixed_and_tap(SpacesChunk handle) {
    Door& door = door_of(handle);
    Span* const span = door.is_open_to(handle) ? door.heap->first_available(kFixedClass) : nullptr;
    return span != nullptr ? take_and_tap(handle, *span, door.fixed) : nullptr;
  }

  // The third serves all that succeeds with no flags, no zeroing and no waiting. The last is allocate() or free().
  std::byte* try_allocate(std::size_t size);
  std::byte* try_allocate_fixed();
  static bool try_free(std::byte* block, BlockKind kind);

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

  // The way from a handle straight to its heap. A chunk whose door another has taken does without.
  struct alignas(kCacheLine) Door {
    [[nodiscard]] bool is_open_to(SpacesChunk chunk) const { return is_handle(chunk, handle); }

    BitmapCursor variable;
    std::size_t tapped_step = 0;  // of the sizes that `variable` serves
    Cell<SpacesChunk> handle;
    Heap* heap = nullptr;
    std::size_t largest_size = 0;
    BitmapCursor fixed;
  };

  static constexpr std::size_t kDefaultSmallSize = 256;
  static constexpr auto kDefaultClasses = [] {
    auto table = kClassTable;
    for (std::size_t i = 0; i < kDefaultSmallSize / kBlockAlignment; ++i)
      table[i] = fine_class_for(i * kBlockAlignment + 1);
    return table;
  }();

  static Door& door_of(SpacesChunk handle) { return doors_[Handles::slot_number(handle) % doors_.size()]; }
  static std::size_t step_of(std::size_t size) { return (size - 1) / kBlockAlignment; }
  // Null unless the handle's door is open, and has a span with a free block for that size.
  static Span* span_for(SpacesChunk handle, std::size_t size) {
    const Door& door = door_of(handle);
    if (!door.is_open_to(handle) || size - 1 >= door.largest_size) [[unlikely]] {
      return nullptr;
    }
    return door.heap->first_available(kDefaultClasses[step_of(size)]);
  }
  static std::byte* take_and_tap(SpacesChunk handle, Span& span, BitmapCursor& tap) {
    std::byte* const block = door_of(handle).heap->allocate_from(span);
    span.is_full() ? tap.close() : tap.open(handle, span);
    return block;
  }
  // A chunk is mostly filled in address order.
  static std::byte* with_prefetch(std::byte* block) {
    if (block != nullptr) __builtin_prefetch(block + 8 * kCacheLine);
    return block;
  }

  explicit PrivateChunk(ChunkFlags flags);

  std::byte* allocate_under_lock(const BlockLayout& layout);
  // Comes before whatever may empty a span.
  void close_taps();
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
