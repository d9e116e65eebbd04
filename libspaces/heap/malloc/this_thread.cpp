#include "heap/malloc/this_thread.hpp"

#include <pthread.h>

#include <new>

#include "base/handles.hpp"
#include "base/per_thread.hpp"
#include "heap/malloc/runtime_code.hpp"
#include "heap/malloc/statistics.hpp"
#include "heap/spans/chunk_registry.hpp"

namespace spaces::heap {
namespace {

// The C library frees a few blocks on a thread's behalf after its destructors have run. A heap made then would never be
// released, so a thread that only frees gets a heap after this many frees.
constexpr std::uint8_t kFreesWithoutHeap = 64;

// The chunk that serves malloc unless a thread has asked for an exclusive one. It has a heap for each thread. When a
// thread ends, its heap becomes idle, and the next new thread gets it.
class DefaultChunk final : public MallocChunk {
 public:
  // The caller holds the registry's lock.
  DefaultChunk() : MallocChunk(new_key()) {
    main_heap().is_idle.store(true);
    publish();
  }

  void describe(Text& text) const override { text << "the default chunk"; }
  ThreadHeap* heap_of_this_thread(Creation creation) override;

  // Empties the cache of a heap that the caller has, and makes the heap idle.
  void release_heap(ThreadHeap& heap) {
    statistics::record_thread_exit(heap);
    heap.drain();
    const Lock lock(ChunkRegistry::mutex());
    heap.token.release();
    make_idle(heap);
  }

 private:
  void release_abandoned(ThreadHeap& heap) override { release_heap(heap); }

  void forget_other_threads() override {
    MallocChunk::forget_other_threads();
    for_each_unlocked([&](ThreadHeap& heap) {
      if (heap.is_idle.load() || &heap == heap_of_this_thread(Creation::kIfAny)) return;
      heap.forget_owner();
      make_idle(heap);
    });
  }

  // Returns an idle heap, or else a new one. Null if there is no memory.
  ThreadHeap* acquire_heap() {
    search_for_abandoned_heaps();
    const Lock lock(ChunkRegistry::mutex());
    if (ThreadHeap* const heap = idle_) {
      idle_ = heap->next_idle;
      // Taking the heap's lock ensures that nobody is still adopting one of its spans when its new thread starts to
      // free.
      const Lock heap_lock(heap->mutex());
      heap->is_idle.store(false);
      heap->token.acquire();
      return heap;
    }
    Refusal refusal{};
    std::byte* const record = PagePool::instance().allocate_metadata(sizeof(ThreadHeap), refusal);
    if (record == nullptr) return nullptr;
    auto* const heap = new (record) ThreadHeap(*this, idle_classes_, new_key());
    limits().footprint.fetch_add(sizeof(ThreadHeap));
    heap->token.acquire();
    update_fast_paths_of(*heap);
    add_heap(*heap);
    return heap;
  }

  void search_for_abandoned_heaps() {
    if (const Lock lock(ChunkRegistry::mutex()); idle_ != nullptr || !searches_.is_due()) return;
    const bool found_any = recover_abandoned_heaps();
    const Lock lock(ChunkRegistry::mutex());
    searches_.note_search(found_any);
  }

  void make_idle(ThreadHeap& heap) {
    heap.is_idle.store(true);
    heap.next_idle = std::exchange(idle_, &heap);
    idle_classes_.set_all();
  }

  // The registry's lock guards both.
  static constinit inline ThreadHeap* idle_ = nullptr;
  static constinit inline SearchSchedule searches_;
};

// The chunk that one thread has asked for with spaces_default_chunk_thread_exclusive. It has one heap. When the thread
// is done with it, the object is kept for the next thread that asks.
class ExclusiveChunk final : public MallocChunk {
 public:
  using MallocChunk::set_checks_callers;

  // Returns a chunk with a handle and the default chunk's flags and page size. Null if there is no memory.
  static ExclusiveChunk* create() {
    ExclusiveChunk* const chunk = reuse_or_make();
    if (chunk == nullptr) return nullptr;
    if (!Handles::issue(*chunk)) {
      chunk->keep_for_reuse();
      return nullptr;
    }
    chunk->forget_settings();
    chunk->configure(default_chunk().flags(), default_chunk().limits().page_size.load());
    return chunk;
  }

  void describe(Text& text) const override { text << "a thread's exclusive default chunk"; }
  ThreadHeap* heap_of_this_thread(Creation creation) override;

  // Ends the chunk. Its live blocks move to `target`, or are freed if that is null.
  void retire(ThreadHeap* target) {
    main_heap().drain();
    target != nullptr ? move_spans_to(*target) : destroy();
    statistics::record_thread_exit(main_heap());
    while (unlock()) {
    }
    Handles::revoke(*this);
    keep_for_reuse();
  }

 private:
  ExclusiveChunk() : MallocChunk(new_key(ThreadHeap::kExclusiveKeyBit)) { publish(); }

  static ExclusiveChunk* reuse_or_make() {
    const Lock lock(ChunkRegistry::mutex());
    ExclusiveChunk* chunk = unused_;
    if (chunk != nullptr) {
      unused_ = chunk->next_unused_;
    } else {
      Refusal refusal{};
      std::byte* const record = PagePool::instance().allocate_metadata(sizeof(ExclusiveChunk), refusal);
      if (record == nullptr) return nullptr;
      chunk = new (record) ExclusiveChunk;
    }
    chunk->main_heap().token.acquire();
    return chunk;
  }

  void keep_for_reuse() {
    const Lock lock(ChunkRegistry::mutex());
    main_heap().token.release();
    next_unused_ = std::exchange(unused_, this);
  }

  void forget_settings() {
    ChunkLimits& own = limits();
    for (Cell<std::size_t>* const setting : {&own.ceiling, &own.floor, &own.fixed_size}) setting->store(0);
    own.grow_increment.store(kPage);
    own.largest_class_size.store(kLargestCachedSize);
    own.resizes_pages.store(true);
    has_own_kept_bytes_.store(false);
    user_lock().forget_other_threads();
  }

  void move_spans_to(ThreadHeap& target) {
    const Lock registry_lock(ChunkRegistry::mutex());
    const Lock own_lock(main_heap().mutex());
    const Lock target_lock(target.mutex());
    main_heap().release_empty(0, Floor::kIgnored);
    while (Span* const span = main_heap().spans().first()) target.adopt(*span);
  }

  void release_abandoned(ThreadHeap& /*heap*/) override {
    retire(checks_callers() ? nullptr : &default_chunk().main_heap());
  }

  static constinit inline ExclusiveChunk* unused_ = nullptr;  // guarded by the registry's lock
  ExclusiveChunk* next_unused_ = nullptr;
};

struct Thread {
  ThreadHeap* heap;  // in the default chunk
  ExclusiveChunk* exclusive;
  bool frees_at_exit;
  bool has_ended;
  std::uint8_t frees_without_heap;
};

constinit thread_local Thread thread{};

alignas(kCacheLine) constinit std::array<std::byte, sizeof(DefaultChunk)> default_storage{};
constinit Cell<DefaultChunk*> made_default;
constinit pthread_key_t exit_key{};
constinit Cell<bool> has_exit_key;

using this_thread::select_cache;

ThreadHeap* DefaultChunk::heap_of_this_thread(Creation creation) {
  if (thread.heap != nullptr || creation == Creation::kIfAny || thread.has_ended) return thread.heap;
  thread.heap = acquire_heap();
  if (thread.heap == nullptr) return nullptr;
  select_cache();
  // This comes last, because it may call malloc.
  if (has_exit_key.load()) pthread_setspecific(exit_key, reinterpret_cast<void*>(1));
  return thread.heap;
}

ThreadHeap* ExclusiveChunk::heap_of_this_thread(Creation /*creation*/) {
  return this == thread.exclusive ? &main_heap() : nullptr;
}

void end_exclusive(bool frees_blocks) {
  ExclusiveChunk* const chunk = std::exchange(thread.exclusive, nullptr);
  if (chunk == nullptr) return;
  select_cache();
  thread.frees_at_exit = false;
  ThreadHeap& target = thread.heap != nullptr ? *thread.heap : default_chunk().main_heap();
  chunk->retire(frees_blocks ? nullptr : &target);
}

// Other destructors may still use the blocks of an exclusive chunk, so it lasts until the last round but one. (The
// sanitizers end their own record of a thread in the last.)
void on_thread_exit(void* rounds_so_far) {
  const auto round = reinterpret_cast<std::uintptr_t>(rounds_so_far);
  if (thread.frees_at_exit && round + 1 < PTHREAD_DESTRUCTOR_ITERATIONS) {
    pthread_setspecific(exit_key, reinterpret_cast<void*>(round + 1));
    return;
  }
  thread.has_ended = true;
  end_exclusive(thread.frees_at_exit);
  this_thread::clean_up();
}

// A module that is unloaded must not leave its destructor behind.
[[gnu::destructor]] void forget_exit_key() {
  if (has_exit_key.exchange(false)) pthread_key_delete(exit_key);
}

[[gnu::noinline]] MallocChunk& make_default() {
  ChunkRegistry::prepare_process();
  DefaultChunk* chunk = nullptr;
  {
    const Lock lock(ChunkRegistry::mutex());
    if (MallocChunk* const made = made_default.load()) return *made;
    has_exit_key.store(pthread_key_create(&exit_key, on_thread_exit) == 0);
    chunk = new (default_storage.data()) DefaultChunk;
    made_default.store(chunk);
  }
  chunk->update_fast_paths();
  return *chunk;
}

}  // namespace

MallocChunk& default_chunk() {
  MallocChunk* const chunk = made_default.load();
  return chunk != nullptr ? *chunk : make_default();
}

namespace this_thread {

void select_cache() {
  ThreadHeap::make_current(thread.exclusive != nullptr ? &thread.exclusive->main_heap() : thread.heap);
}

MallocChunk& chunk_for(const std::byte* caller) {
  const bool outlives_thread = thread.frees_at_exit && runtime_code::contains(caller);
  return thread.exclusive != nullptr && !outlives_thread ? *thread.exclusive : default_chunk();
}

ThreadHeap* heap_for_free(MallocChunk& chunk) {
  if (ThreadHeap* const heap = chunk.heap_of_this_thread(Creation::kIfAny)) return heap;
  return ++thread.frees_without_heap >= kFreesWithoutHeap ? chunk.heap_of_this_thread(Creation::kMakeOne) : nullptr;
}

bool set_exclusive(unsigned flags, Fault& fault) {
  if ((flags & SPACES_THREAD_EXCLUSIVE_ON) == 0) {
    end_exclusive(false);
    return true;
  }
  const bool frees_at_exit = (flags & SPACES_FREE_ON_THREAD_TERM) != 0;
  if (frees_at_exit && !runtime_code::locate()) {
    fault.set(SPACES_ERR_UNSUPPORTED) << "SPACES_FREE_ON_THREAD_TERM must tell the C library's own blocks from the "
                                      << "program's, and cannot in a program that is linked with -static";
    return false;
  }
  // The chunk's earlier blocks may be the C library's, so they must not be freed with the thread.
  if (frees_at_exit && !thread.frees_at_exit) end_exclusive(false);
  if (thread.exclusive == nullptr) {
    // Getting a heap in the default chunk also registers the key destructor, which ends the exclusive chunk.
    if (default_chunk().heap_of_this_thread(Creation::kMakeOne) != nullptr) thread.exclusive = ExclusiveChunk::create();
    if (thread.exclusive == nullptr) {
      fault.set(SPACES_ERR_OUT_OF_MEMORY) << "there is no memory for a chunk of this thread's own";
      return false;
    }
    select_cache();
  }
  thread.frees_at_exit = frees_at_exit;
  thread.exclusive->set_checks_callers(frees_at_exit);
  return true;
}

void clean_up() {
  if (thread.exclusive != nullptr) thread.exclusive->main_heap().drain();
  ThreadHeap* const heap = std::exchange(thread.heap, nullptr);
  if (heap == nullptr) return;
  select_cache();
  made_default.load()->release_heap(*heap);
}

}  // namespace this_thread
}  // namespace spaces::heap
