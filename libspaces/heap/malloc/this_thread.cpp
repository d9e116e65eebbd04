#include "heap/malloc/this_thread.hpp"

#include <pthread.h>

#include <new>

#include "base/handles.hpp"
#include "heap/malloc/malloc_hook.hpp"
#include "heap/malloc/runtime_code.hpp"
#include "heap/malloc/statistics.hpp"
#include "heap/spans/chunk_registry.hpp"

namespace spaces::heap {
namespace {

// The C library frees a few blocks on a thread's behalf after its destructors have run. A heap made then would never
// be taken back, so frees alone earn a thread one only after this many.
constexpr std::uint8_t kFreesWithoutHeap = 64;

struct Thread {
  ThreadHeap* heap;  // in the default chunk
  MallocChunk* exclusive;
  bool frees_at_exit;
  bool has_ended;
  std::uint8_t frees_without_heap;
};

constinit thread_local Thread thread{};

alignas(kCacheLine) constinit std::array<std::byte, sizeof(MallocChunk)> default_storage{};
constinit Cell<MallocChunk*> made_default;
constinit MallocChunk* unused_exclusive = nullptr;  // under the roster's lock
constinit pthread_key_t exit_key{};
constinit Cell<bool> has_exit_key;

using this_thread::select_cache;

MallocChunk* make_exclusive() {
  const Lock lock(ChunkRegistry::mutex());
  MallocChunk* chunk = unused_exclusive;
  if (chunk != nullptr) {
    unused_exclusive = chunk->next_unused;
  } else {
    Refusal refusal{};
    std::byte* const record = PagePool::instance().allocate_metadata(sizeof(MallocChunk), refusal);
    if (record == nullptr) return nullptr;
    chunk = new (record) MallocChunk(MallocChunk::Kind::kExclusive);
  }
  chunk->main_heap().token.acquire();
  return chunk;
}

void keep_for_reuse(MallocChunk& chunk) {
  const Lock lock(ChunkRegistry::mutex());
  chunk.main_heap().token.release();
  chunk.next_unused = std::exchange(unused_exclusive, &chunk);
}

// Its live blocks go to `heir`, or are freed if that is null.
void retire_exclusive(MallocChunk& chunk, ThreadHeap* target) {
  if (target != nullptr) {
    chunk.move_spans_to(*target);
  } else {
    chunk.main_heap().drain();
    chunk.destroy();
  }
  statistics::record_thread_exit(chunk.main_heap());
  while (chunk.unlock()) {
  }
  Handles::revoke(chunk);
  keep_for_reuse(chunk);
}

void give_back(ThreadHeap& heap) {
  statistics::record_thread_exit(heap);
  default_chunk().release_heap(heap);
}

void end_exclusive(bool frees_blocks) {
  MallocChunk* const chunk = std::exchange(thread.exclusive, nullptr);
  if (chunk == nullptr) return;
  select_cache();
  thread.frees_at_exit = false;
  ThreadHeap& target = thread.heap != nullptr ? *thread.heap : default_chunk().main_heap();
  retire_exclusive(*chunk, frees_blocks ? nullptr : &target);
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
  MallocChunk* chunk = nullptr;
  {
    const Lock lock(ChunkRegistry::mutex());
    if (MallocChunk* const made = made_default.load()) return *made;
    has_exit_key.store(pthread_key_create(&exit_key, on_thread_exit) == 0);
    chunk = new (default_storage.data()) MallocChunk(MallocChunk::Kind::kDefault);
    made_default.store(chunk);
  }
  chunk->update_fast_paths();
  return *chunk;
}

void make_heap() {
  thread.heap = default_chunk().acquire_heap();
  if (thread.heap == nullptr) return;
  select_cache();
  // Last, since it may call malloc.
  if (has_exit_key.load()) pthread_setspecific(exit_key, reinterpret_cast<void*>(1));
}

}  // namespace

MallocChunk& default_chunk() {
  MallocChunk* const chunk = made_default.load();
  return chunk != nullptr ? *chunk : make_default();
}

void update_all_fast_paths() {
  ChunkRegistry::for_each([](HeapChunk& chunk) {
    if (MallocChunk* const malloc_chunk = MallocChunk::from(chunk)) malloc_chunk->update_fast_paths_locked();
  });
}

bool recover_abandoned_heaps() {
  ThreadHeap* const first = MallocChunk::take_abandoned_heaps();
  for (ThreadHeap* next = first; next != nullptr;) {
    ThreadHeap& heap = *std::exchange(next, next->next_idle);
    if (MallocChunk& chunk = MallocChunk::of(heap); &chunk == &default_chunk()) {
      give_back(heap);
    } else {
      retire_exclusive(chunk, chunk.checks_callers() ? nullptr : &default_chunk().main_heap());
    }
  }
  return first != nullptr;
}

void MallocHook::install(MallocHook& hook) {
  installed_.store(&hook);
  update_all_fast_paths();
}

namespace this_thread {

void select_cache() {
  ThreadHeap::make_current(thread.exclusive != nullptr ? &thread.exclusive->main_heap() : thread.heap);
}

ThreadHeap* heap_in(MallocChunk& chunk, Creation creation) {
  if (&chunk == thread.exclusive) return &chunk.main_heap();
  if (&chunk != made_default.load()) return nullptr;
  if (thread.heap == nullptr && creation == kMakeOne && !thread.has_ended) make_heap();
  return thread.heap;
}

MallocChunk& chunk_for(const std::byte* caller) {
  const bool outlives_thread = thread.frees_at_exit && runtime_code::contains(caller);
  return thread.exclusive != nullptr && !outlives_thread ? *thread.exclusive : default_chunk();
}

ThreadHeap* heap_for_free(MallocChunk& chunk) {
  if (ThreadHeap* const heap = heap_in(chunk, kIfAny)) return heap;
  return ++thread.frees_without_heap >= kFreesWithoutHeap ? heap_in(chunk, kMakeOne) : nullptr;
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
  // Blocks from before now were not told apart, so they must not be freed with the thread.
  if (frees_at_exit && !thread.frees_at_exit) end_exclusive(false);
  if (thread.exclusive == nullptr) {
    // The ordinary heap comes with the destructor that ends the exclusive one.
    MallocChunk* const chunk = heap_in(default_chunk(), kMakeOne) != nullptr ? make_exclusive() : nullptr;
    if (chunk == nullptr || !Handles::issue(*chunk)) {
      if (chunk != nullptr) keep_for_reuse(*chunk);
      fault.set(SPACES_ERR_OUT_OF_MEMORY) << "there is no memory for a chunk of this thread's own";
      return false;
    }
    chunk->forget_settings();
    chunk->configure(default_chunk().flags(), default_chunk().limits().page_size.load());
    thread.exclusive = chunk;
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
  give_back(*heap);
}

}  // namespace this_thread
}  // namespace spaces::heap
