#include "heap/malloc/malloc_chunk.hpp"

#include <pthread.h>

#include <algorithm>
#include <cstring>
#include <utility>

#include "heap/malloc/operators.hpp"
#include "heap/spans/chunk_registry.hpp"

namespace spaces::heap {
namespace {

// Linux makes the number of a thread's clock from the thread's id, which glibc has at hand.
int thread_id_without_system_call() {
  constexpr int kClockKindBits = 3;
  clockid_t clock = 0;
  pthread_getcpuclockid(pthread_self(), &clock);
  return ~clock >> kClockKindBits;
}

}  // namespace

// The keys cannot run out, because Linux allows fewer threads than there are keys.
OwnerKey MallocChunk::new_key(std::uint32_t kind_bit) {
  static constinit std::uint32_t last = 0;
  last += kOwnerKeyStep;
  return OwnerKey{last | kind_bit};
}

MallocChunk::MallocChunk(OwnerKey key) : HeapChunk(Engine::kMalloc), main_heap_(*this, idle_classes_, key) {
  set_flags({SPACES_CHUNK_SERIALIZE});
  limits().footprint.store(sizeof(MallocChunk));
  limits().largest_class_size.store(kLargestCachedSize);
  add_heap(main_heap_);
}

void MallocChunk::publish() {
  ChunkRegistry::add(*this);
  newest_.store(this);
}

void MallocChunk::count(ThreadHeap* heap, SizeClass size_class, Cell<std::size_t> CallCounts::*calls) {
  if (!Options::is_on(Option::kStats)) return;
  if (heap != nullptr && heap->thread_id.load() == 0) heap->thread_id.store(thread_id_without_system_call());
  ((heap != nullptr ? *heap : main_heap_).call_counts[size_class].*calls).fetch_add(1);
}

std::byte* MallocChunk::allocate(const Request& request, Fault& fault) {
  if (request.flags.has(SPACES_FLAG_LEASED)) return refuse_lease(fault);
  return allocate(heap_of_this_thread(Creation::kMakeOne), request, fault);
}

std::byte* MallocChunk::allocate(ThreadHeap* heap, const Request& request, Fault& fault) {
  if (!request.flags.has(SPACES_FLAG_NO_SERIALIZE)) user_lock().wait_until_unlocked();
  // Only blocks of the common classes are cached.
  const SizeClass layout_class = layout_for(request).size_class;
  const SizeClass size_class = is_common(layout_class) ? layout_class : SizeClass::kHuge;
  std::byte* block = nullptr;
  if (heap != nullptr && size_class != SizeClass::kHuge) {
    block = request.flags.has(SPACES_FLAG_NO_GROW) ? heap->allocate_cached(size_class) : heap->allocate(size_class);
  } else if (heap != nullptr) {
    heap->tick();
  }
  ThreadHeap& source = heap != nullptr ? *heap : main_heap_;
  Refusal refusal{};
  if (block == nullptr) {
    block = allocate_from(source, request, refusal);
  } else if (request.flags.has(SPACES_FLAG_ZERO_INIT) || flags().has(SPACES_CHUNK_ZERO_INIT)) {
    std::memset(block, 0, class_size(size_class));
  }
  block != nullptr ? count(heap, size_class, &CallCounts::allocations) : refuse(request, refusal, fault);
  return block;
}

bool MallocChunk::free_to_cache(ThreadHeap* heap, std::byte* block) {
  const SizeClass size_class = ThreadHeap::class_at(block);
  if (size_class == SizeClass::kNone) return false;
  user_lock().wait_until_unlocked();
  if (heap == nullptr) {
    return_to_span(block);
  } else if (!heap->free(block)) {
    return false;
  }
  count(heap, size_class, &CallCounts::frees);
  return true;
}

Block MallocChunk::free(std::byte* pointer, BlockKind kind) {
  const SizeClass size_class = ThreadHeap::class_at(pointer);
  const Block block = HeapChunk::free(pointer, kind);
  if (block.is_live(kind)) {
    count(heap_of_this_thread(Creation::kIfAny), size_class != SizeClass::kNone ? size_class : SizeClass::kHuge,
          &CallCounts::frees);
  }
  return block;
}

bool MallocChunk::is_cached(const Span& span, const std::byte* block) {
  if (!is_common(span.size_class)) return false;
  const std::span<const Slot> stack = ThreadHeap::of(*span.owner.load()).stack(span.size_class);
  bool found = std::any_of(stack.begin(), stack.end(), [&](const Slot& slot) { return slot.peek() == block; });
  for_each_unlocked([&](const ThreadHeap& heap) {
    heap.for_each_remote_block([&](const std::byte* remote) { found = found || remote == block; });
  });
  return found;
}

SpacesChunkStats MallocChunk::stats() {
  SpacesChunkStats stats = HeapChunk::stats();
  // Cached blocks count as free. Other threads may be at work, so the spans and the caches need not agree.
  const auto discount = [&](SizeClass size_class, std::size_t blocks) {
    if (size_class == SizeClass::kNone) return;
    stats.liveBlocks -= std::min(stats.liveBlocks, blocks);
    stats.liveBytes -= std::min(stats.liveBytes, blocks * class_size(size_class));
    stats.freeBytes += blocks * class_size(size_class);
  };
  for_each_heap([&](Heap& heap) {
    for (SizeClass c = SizeClass::kSmallest; c <= kLargestCachedClass; c = next_class(c)) {
      discount(c, ThreadHeap::of(heap).stack(c).size());
    }
    ThreadHeap::of(heap).for_each_remote_block(
        [&](const std::byte* block) { discount(ThreadHeap::class_at(block), 1); });
  });
  return stats;
}

void MallocChunk::drain_caches() {
  if (ThreadHeap* const heap = heap_of_this_thread(Creation::kIfAny)) heap->drain();
  reclaim_caches(std::nullopt);
}

bool MallocChunk::change(Setting setting, std::size_t value, Fault& fault) {
  if (setting == Setting::kFreeBytes) has_own_kept_bytes_.store(true);
  if (!HeapChunk::change(setting, value, fault)) return false;
  update_fast_paths();
  return true;
}

std::size_t MallocChunk::preallocate(std::size_t bytes, BlockKind kind, Fault& fault) {
  ThreadHeap* const heap = heap_of_this_thread(Creation::kMakeOne);
  return preallocate_in(heap != nullptr ? *heap : main_heap_, bytes, kind, fault);
}

bool MallocChunk::reset(Fault& fault) {
  describe(fault.set(SPACES_ERR_UNSUPPORTED));
  fault.message << " has a call of its own for this: spaces_free_default_chunk";
  return false;
}

void MallocChunk::destroy() {
  const Lock lock(ChunkRegistry::mutex());
  for_each_heap([](Heap& heap) {
    ThreadHeap::of(heap).forget_cached();
    heap.release_all();
  });
}

LockResult MallocChunk::lock() {
  user_lock().lock();
  update_fast_paths();
  return LockResult::kLocked;
}

bool MallocChunk::unlock() {
  if (!user_lock().unlock()) return false;
  update_fast_paths();
  return true;
}

void MallocChunk::configure(ChunkFlags flags, std::size_t page_size) {
  set_flags({(flags.bits & (SPACES_CHUNK_ZERO_INIT | SPACES_CHUNK_VIRTUAL_LOCK)) | SPACES_CHUNK_SERIALIZE});
  limits().page_size.store(std::bit_ceil(std::clamp(page_size != 0 ? page_size : SIZE_MAX, kPage, kLargestPage)));
  update_fast_paths();
}

void MallocChunk::set_checks_callers(bool checks) {
  const Lock lock(ChunkRegistry::mutex());
  checks_callers_ = checks;
  update_fast_paths_of(main_heap_);
}

void MallocChunk::update_fast_paths() {
  const Lock lock(ChunkRegistry::mutex());
  update_fast_paths_locked();
}

void MallocChunk::update_all_fast_paths() {
  const Lock lock(ChunkRegistry::mutex());
  for_each_chunk([](MallocChunk& chunk) { chunk.update_fast_paths_locked(); });
}

void MallocChunk::install_hook(MallocHook& hook) {
  MallocHook::installed_.store(&hook);
  update_all_fast_paths();
}

void MallocChunk::update_fast_paths_locked() {
  if (!has_own_kept_bytes_.load()) limits().kept_bytes.store(std::min(Options::get(Option::kThreadCache), kMiB / 2));
  for_each_unlocked([&](ThreadHeap& heap) { update_fast_paths_of(heap); });
}

void MallocChunk::update_fast_paths_of(ThreadHeap& heap) {
  const bool is_plain = !user_lock().is_locked() && !Options::is_on(Option::kStats) &&
                        MallocHook::installed() == nullptr && !operators::forward_to_malloc.load();
  const bool allocates = is_plain && !checks_callers_ && !flags().has(SPACES_CHUNK_ZERO_INIT);
  const std::size_t largest = std::min(limits().largest_class_size.load(), Options::get(Option::kLargeThreshold));
  heap.allow_fast_paths(allocates ? largest : 0, is_plain);
}

ThreadHeap* MallocChunk::take_abandoned_heaps() {
  const Lock lock(ChunkRegistry::mutex());
  ThreadHeap* abandoned = nullptr;
  for_each_chunk([&](MallocChunk& chunk) {
    chunk.for_each_unlocked([&](ThreadHeap& heap) {
      if (heap.is_idle.load() || !heap.token.take_if_abandoned()) return;
      heap.forget_owner();
      heap.token.acquire();
      heap.next_idle = std::exchange(abandoned, &heap);
    });
  });
  return abandoned;
}

bool MallocChunk::recover_abandoned_heaps() {
  ThreadHeap* const first = take_abandoned_heaps();
  for (ThreadHeap* next = first; next != nullptr;) {
    ThreadHeap& heap = *std::exchange(next, next->next_idle);
    static_cast<MallocChunk&>(heap.chunk()).release_abandoned(heap);
  }
  return first != nullptr;
}

void MallocChunk::forget_other_threads() {
  HeapChunk::forget_other_threads();
  for_each_unlocked([&](ThreadHeap& heap) { update_fast_paths_of(heap); });
}

void MallocChunk::release_aged(shm::Duration now) {
  const shm::Duration last = last_aged_.load();
  if (!exceeds_release_delay(now - last) || !last_aged_.replace(last, now)) return;
  recover_abandoned_heaps();
  for_each_chunk([&](MallocChunk& chunk) {
    chunk.reclaim_caches(now);
    chunk.release_empty_spans();
  });
}

void MallocChunk::release_unused_in_all() {
  recover_abandoned_heaps();
  for_each_chunk([](MallocChunk& chunk) { chunk.release_unused(); });
}

}  // namespace spaces::heap
