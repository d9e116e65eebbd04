#pragma once

#include "heap/malloc/malloc_hook.hpp"
#include "heap/malloc/thread_heap.hpp"
#include "heap/spans/heap_chunk.hpp"

namespace spaces::heap {

// Whether a thread that has no heap in a chunk is given one.
enum class Creation : std::uint8_t { kIfAny, kMakeOne };

// A chunk that serves malloc, and whose heaps are ThreadHeaps. this_thread.cpp has its two kinds: the default chunk,
// with a heap for each thread, and one thread's exclusive chunk. The object is never deleted, because another thread
// may be about to lock one of its heaps.
class MallocChunk : public HeapChunk {
 public:
  static MallocChunk* from(Chunk& chunk) {
    return chunk.engine() == Engine::kMalloc ? static_cast<MallocChunk*>(&chunk) : nullptr;
  }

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
  // Frees a cacheable block, with only the checks of the fast path. False if it must go to free() instead.
  bool free_to_cache(ThreadHeap* heap, std::byte* block);

  // Sets the page size and the flags. Only SPACES_CHUNK_ZERO_INIT and SPACES_CHUNK_VIRTUAL_LOCK have an effect.
  void configure(ChunkFlags flags, std::size_t page_size);
  // Opens or closes each heap's fast paths, to match the options and the chunk's state.
  void update_fast_paths();
  // Opens or closes the fast paths in every malloc chunk. Call it after an option has changed.
  static void update_all_fast_paths();
  // Sends every later call of the malloc family to `hook`, and cannot be undone. Blocks that the hook does not own
  // still take the ordinary paths.
  static void install_hook(MallocHook& hook);

  // Returns the calling thread's heap in this chunk. Null if it has none, or if the thread has ended.
  virtual ThreadHeap* heap_of_this_thread(Creation creation) = 0;
  // The heap that serves threads which have none of their own. An exclusive chunk has no other heap.
  ThreadHeap& main_heap() { return main_heap_; }

  // In every malloc chunk, reclaims the caches of sleeping threads and gives all empty spans to the page pool. It does
  // nothing if any thread has done so within release_delay.
  void release_aged(shm::Duration now) override;
  // Calls release_unused on every malloc chunk.
  static void release_unused_in_all();

 protected:
  // The caller holds the registry's lock.
  explicit MallocChunk(OwnerKey key);
  // Returns a key that no heap has had. The caller holds the registry's lock.
  static OwnerKey new_key(std::uint32_t kind_bit = 0);
  // Makes the chunk visible to other threads. It is the last step of a subclass's constructor, under the registry's
  // lock.
  void publish();
  ~MallocChunk() = default;

  // Does what the key destructor would have done for each thread that has ended without running it. That happens to a
  // thread whose first call comes in the last round of its key destructors. True if there was such a thread.
  static bool recover_abandoned_heaps();
  // Cleans up after such a thread, whose heap in this chunk now belongs to the caller.
  virtual void release_abandoned(ThreadHeap& heap) = 0;

  // Opens or closes one heap's fast paths. The caller holds the registry's lock.
  void update_fast_paths_of(ThreadHeap& heap);
  // Sets whether malloc must look at its caller's address, which the fast path cannot do.
  void set_checks_callers(bool checks);
  [[nodiscard]] bool checks_callers() const { return checks_callers_; }
  void forget_other_threads() override;

  // Calls visit(heap) for each heap, without taking its lock.
  template <typename Visit>
  void for_each_unlocked(Visit visit) {
    for (Heap* heap = first_heap(); heap != nullptr; heap = heap->next_in_chunk.load()) visit(ThreadHeap::of(*heap));
  }

  Cell<bool> has_own_kept_bytes_;  // if false, ChunkLimits::kept_bytes follows the option thread_cache
  IdleClasses idle_classes_;

 private:
  bool is_cached(const Span& span, const std::byte* block) override;
  void drain_caches() override;
  void update_fast_paths_locked();
  void count(ThreadHeap* heap, SizeClass size_class, Cell<std::size_t> CallCounts::*calls);
  // Returns the blocks that threads have cached to their spans. If `now` is given, it skips the threads that have
  // allocated within release_delay.
  void reclaim_caches(std::optional<shm::Duration> now);
  // Returns the heaps of all chunks whose threads ended without releasing them, linked by next_idle.
  static ThreadHeap* take_abandoned_heaps();
  template <typename Visit>
  static void for_each_chunk(Visit visit) {
    for (MallocChunk* chunk = newest_.load(); chunk != nullptr; chunk = chunk->older_) visit(*chunk);
  }

  static constinit inline Cell<MallocChunk*> newest_;
  static constinit inline Cell<shm::Duration> last_aged_;

  MallocChunk* older_ = newest_.load();
  bool checks_callers_ = false;
  ThreadHeap main_heap_;
};

}  // namespace spaces::heap
