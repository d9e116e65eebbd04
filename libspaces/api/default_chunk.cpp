// The chunk behind malloc: starting it, and the calls that are about it.
#include <pthread.h>

#include "api/entry.hpp"
#include "api/malloc.hpp"
#include "base/handles.hpp"
#include "debug/chunk/debug_malloc.hpp"
#include "debug/output/standard_error.hpp"
#include "heap/malloc/statistics.hpp"
#include "heap/malloc/this_thread.hpp"

SpacesChunk spaces_default_chunk = nullptr;
unsigned short spaces_default_block_size = 0;
unsigned spaces_default_page_size = spaces::heap::kLargestPage;
unsigned spaces_default_flags = SPACES_CHUNK_DEFAULT;
int spaces_malloc_linked = 0;

namespace spaces::api {
namespace {

using heap::MallocChunk;
namespace this_thread = heap::this_thread;

constinit pthread_once_t start_once = PTHREAD_ONCE_INIT;
constinit shm::Cell<bool> has_started;
constinit shm::Cell<std::size_t> registrations;  // calls of spaces_init that no spaces_shutdown has undone

// Applies the spaces_default_* variables. The two sizes apply only if they have changed since the last time, so that
// this does not undo a call of a setter.
void apply_defaults() {
  static constinit shm::Cell<unsigned> page_size{heap::kLargestPage};
  static constinit shm::Cell<unsigned short> block_size;
  MallocChunk& chunk = heap::default_chunk();
  const bool has_new_page_size = page_size.exchange(spaces_default_page_size) != spaces_default_page_size;
  chunk.configure({spaces_default_flags},
                  has_new_page_size ? spaces_default_page_size : chunk.setting(Setting::kPageSize));
  Fault fault;
  if (block_size.exchange(spaces_default_block_size) != spaces_default_block_size &&
      !chunk.change(Setting::kBlockSize, round_fixed_size(spaces_default_block_size), fault)) {
    record(fault);
  }
}

// Nothing here may call malloc.
void start() {
  apply_defaults();
  if (Handles::issue(heap::default_chunk())) spaces_default_chunk = heap::default_chunk().handle();
  start_debugging_if_asked();
  has_started.store(true);
}

[[gnu::destructor(101)]] void print_statistics_at_exit() {
  if (debug::malloc_chunk() != nullptr) return;  // the debug heap prints its own
  if (has_started.load() && Options::is_on(Option::kStats))
    heap::statistics::print(debug::standard_error::descriptor());
}

}  // namespace

void start_malloc() {
  if (!has_started.load()) pthread_once(&start_once, start);
}

void start_debugging_if_asked() {
  if (!Options::is_on(Option::kDebug)) return;
  if (const Chunk* const chunk = debug::enable_debug_malloc({spaces_default_flags}))
    spaces_default_chunk = chunk->handle();
}

bool trim(std::size_t kept) {
  heap::PagePool& pool = heap::PagePool::instance();
  const std::size_t before = pool.totals().total;
  MallocChunk::release_unused_in_all();
  pool.trim(kept);
  return pool.totals().total < before;
}

}  // namespace spaces::api

using namespace spaces::api;  // NOLINT(google-build-using-namespace)

int spaces_init(void) {
  Options::read_environment();
  if (has_started.load()) apply_defaults();
  registrations.fetch_add(1);
  return 1;
}

int spaces_shutdown(void) {
  std::size_t before = 0;
  do {
    before = registrations.load();
    if (before == 0) return 0;
  } while (!registrations.replace(before, before - 1));
  if (before == 1) {
    spaces_thread_cleanup();
    spaces_process_flush_all();
  }
  return 1;
}

void spaces_core_init(void) { start_malloc(); }

void spaces_thread_cleanup(void) { this_thread::clean_up(); }

SpacesChunk spaces_init_default_chunk(void) {
  start_malloc();
  apply_defaults();
  if (spaces::debug::malloc_chunk() != nullptr) return spaces_default_chunk;
  return this_thread::chunk_for(nullptr).handle();
}

int spaces_free_default_chunk(void) {
  MallocChunk& chunk = this_thread::chunk_for(nullptr);
  // Where malloc is replaced, the C library has blocks in the chunk that it needs until the process ends.
  if (spaces_malloc_linked == 0) {
    chunk.destroy();
    if (spaces::debug::DebugChunk* const debugged = spaces::debug::malloc_chunk()) {
      spaces::debug::DebugChunk::set_current_call({.function = __func__});
      debugged->free_all();
    }
  }
  chunk.shrink();
  return 1;
}

int spaces_default_chunk_thread_exclusive(unsigned flags) {
  Call call{.function = __func__, .flags = flags};
  if (flags != SPACES_THREAD_EXCLUSIVE_OFF &&
      (flags & ~unsigned{SPACES_FREE_ON_THREAD_TERM}) != SPACES_THREAD_EXCLUSIVE_ON) {
    report_bad_argument(call,
                        "pass SPACES_THREAD_EXCLUSIVE_OFF, or SPACES_THREAD_EXCLUSIVE_ON with or without "
                        "SPACES_FREE_ON_THREAD_TERM");
    return 0;
  }
  start_malloc();
  Fault fault;
  if (this_thread::set_exclusive(flags, fault)) return 1;
  report(call, fault);
  return 0;
}

int spaces_malloc_stats(SpacesStatsScope scope, size_t block_size, SpacesMallocStats* stats) {
  Call call{.function = __func__, .size = block_size};
  if (scope != SPACES_STATS_PROCESS && scope != SPACES_STATS_THREAD) {
    report_bad_argument(call, "the scope is not a SpacesStatsScope");
    return 0;
  }
  std::optional<SizeClass> size_class;
  if (block_size != 0)
    size_class = block_size <= spaces::heap::kLargestCachedSize ? class_for(block_size) : SizeClass::kHuge;
  const auto my_heap_in = [](MallocChunk& chunk) { return chunk.heap_of_this_thread(spaces::heap::Creation::kIfAny); };
  return fill_stats(call, stats, "SpacesMallocStats", [&] {
    return spaces::heap::statistics::gather(scope, size_class, my_heap_in(spaces::heap::default_chunk()),
                                            my_heap_in(this_thread::chunk_for(nullptr)));
  });
}

void spaces_malloc_print_stats(int fd) { spaces::heap::statistics::print(fd); }
