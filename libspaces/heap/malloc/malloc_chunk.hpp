#pragma once

#include "base/per_thread.hpp"
#include "heap/malloc/thread_heap.hpp"
#include "heap/spans/heap_chunk.hpp"

namespace spaces::heap {

// A chunk behind malloc: the default chunk, with a heap for each thread, or one thread's exclusive chunk. Neither kind
// is ever taken apart, since another thread may be about to lock one of its heaps.
class MallocChunk final : public HeapChunk {
 public:
  enum class Kind : std::uint8_t { kDefault, kExclusive };

  static MallocChunk* from(Chunk& chunk) {
    return chunk.engine() == Engine::kMalloc ? static_cast<MallocChunk*>(&chunk) : nullptr;
  }
  static MallocChunk& of(const Heap& heap) { return static_cast<MallocChunk&>(heap.chunk()); }

  // The caller holds the roster's lock.
  explicit MallocChunk(Kind kind);

  void describe(Text& text) const override;
  std::byte* allocate(const Request& request, Fault& fault) override;
  Block free(std::byte* pointer, BlockKind kind) override;
  bool change(Setting setting, std::size_t value, Fault& fault) override;
  std::size_t preallocate(std::size_t bytes, BlockKind kind, Fault& fault) override;
  bool reset(Fault& fault) override;
  SpacesChunkStats stats() override;
  LockResult lock() override;
  bool unlock() override;
  // Frees every block. No other thread may be using the chunk.
  void destroy() override;

  // Serves any request, from the caller's heap if it has one in this chunk.
  std::byte* allocate(ThreadHeap* heap, const Request& request, Fault& fault);
  // Frees a block with the checks that cost nothing. False if it must go to free() instead.
  bool free_unchecked(ThreadHeap* heap, std::byte* block);

  // SPACES_CHUNK_ZERO_INIT and SPACES_CHUNK_VIRTUAL_LOCK apply.
  void configure(ChunkFlags flags, std::size_t page_size);
  // For an exclusive chunk that passes to another thread.
  void forget_settings();
  // Whether malloc must look at who is calling.
  void set_checks_callers(bool checks);
  [[nodiscard]] bool checks_callers() const { return checks_callers_; }
  // Opens or closes each heap's fast paths, to match the options and the chunk's state.
  void update_fast_paths();
  // The same, for a caller who holds the roster's lock.
  void update_fast_paths_locked();
  // Opens or closes one heap's fast paths. The caller holds the roster's lock.
  void update_fast_paths_of(ThreadHeap& heap);

  // The heap of the threads that have none. An exclusive chunk has no other.
  ThreadHeap& main_heap() { return main_heap_; }
  // An idle heap, or a new one. Null if there is no memory.
  ThreadHeap* acquire_heap();
  void release_heap(ThreadHeap& heap);
  // The heaps of all chunks whose threads ended without giving them back, linked by next_idle. The caller now has them.
  static ThreadHeap* take_abandoned_heaps();
  // Moves all spans, with their live blocks, to a heap of another chunk.
  void move_spans_to(ThreadHeap& target);

  // Moves a span with a free block from an idle heap to `heap`, whose lock the caller holds.
  bool adopt_idle_span(ThreadHeap& heap, SizeClass size_class);
  void note_idle_blocks() {
    if (idle_classes_.load() != kAllClasses) idle_classes_.store(kAllClasses);
  }
  // Once in each release_delay, reclaims the caches of sleeping threads in every chunk behind malloc, and gives all
  // empty spans to the page pool.
  static void age(shm::Duration now);
  // Calls release_unused on every chunk behind malloc.
  static void release_unused_in_all();

  MallocChunk* next_unused = nullptr;

 private:
  static constexpr std::uint64_t kAllClasses = ~std::uint64_t{0};
  static_assert(index_of(kLargestCachedClass) < 64);

  bool is_cached(const Span& span, const std::byte* block) override;
  void drain_caches() override;
  void forget_other_threads() override;
  void count(ThreadHeap* heap, SizeClass size_class, Cell<std::size_t> CallCounts::*calls);
  // Takes the blocks that threads have cached. Given the time, it spares the threads that have allocated lately.
  void reclaim_caches(std::optional<shm::Duration> now);
  void make_idle(ThreadHeap& heap);
  void search_before_growing();
  template <typename Visit>
  void for_each_unlocked(Visit visit) {
    for (Heap* heap = first_heap(); heap != nullptr; heap = heap->next_in_chunk.load()) visit(ThreadHeap::of(*heap));
  }
  template <typename Visit>
  static void for_each_chunk(Visit visit) {
    for (MallocChunk* chunk = newest_.load(); chunk != nullptr; chunk = chunk->older_) visit(*chunk);
  }

  static constinit inline Cell<MallocChunk*> newest_;
  static constinit inline Cell<shm::Duration> last_aged_;

  MallocChunk* older_ = newest_.load();
  Kind kind_;
  bool checks_callers_ = false;
  Cell<bool> has_own_kept_bytes_;     // else they follow the option thread_cache
  ThreadHeap* idle_ = nullptr;        // under the roster's lock
  SearchSchedule searches_;           // for abandoned heaps; under the roster's lock
  Cell<std::uint64_t> idle_classes_;  // of which an idle heap may have a free block
  ThreadHeap main_heap_;
};

}  // namespace spaces::heap
