// How one thread takes the cached blocks of another, which may be asleep or running, at no cost to the fast paths.
//
// 1. It suspends the heap, which closes its fast paths, and then forces a memory barrier on every thread.
// 2. If the owner is then in a call outside the fast paths, the heap is left alone. Any later such call waits in
//    resume() until the reclaiming is done.
// 3. The owner may still be in one fast path that it entered earlier, and may finish it at any time. That path either
//    pops the top of a stack, or adds one block beyond the end of a stack or a remote batch. So every other block can
//    be taken, as long as no slot, top or count is changed. Only the number of slots that are gone is noted.
// 4. The owner's next call removes those slots, and opens the fast paths again.
#include "heap/malloc/malloc_chunk.hpp"
#include "heap/spans/chunk_registry.hpp"

namespace spaces::heap {
namespace {

template <typename Visit>
void for_each_cached_class(Visit visit) {
  for (SizeClass c = SizeClass::kSmallest; c <= kLargestCachedClass; c = next_class(c)) visit(c);
}

void remove_front(std::span<Slot> slots, std::size_t count) {
  for (std::size_t i = count; i < slots.size(); ++i) slots[i - count].set(slots[i].get());
}

}  // namespace

// The top block is left for a fast path that may be under way. No fast path pops a block above kLargestTabledSize.
std::size_t ThreadHeap::reclaimable(SizeClass size_class) const {
  const std::size_t cached = stack(size_class).size();
  return cached != 0 && class_size(size_class) <= kLargestTabledSize ? cached - 1 : cached;
}

bool ThreadHeap::has_blocks_to_reclaim() {
  bool has_any = false;
  for_each_remote_block([&](const std::byte* /*block*/) { has_any = true; });
  const Lock lock(mutex());
  for_each_cached_class([&](SizeClass c) { has_any = has_any || reclaimable(c) != 0; });
  return has_any;
}

void ThreadHeap::reclaim(std::byte*& bad) {
  if (is_popping_.peek() || is_in_call_.peek()) return;
  for (std::size_t index = 0; index < kRemoteBatches; ++index) {
    const std::uint32_t count = remote_batches_[index].count.peek();
    const std::uint32_t first = reclaimed_from_batches_[index].exchange(count);
    return_to_spans(std::span(remote_batches_[index].blocks).subspan(first, count - first), bad);
  }
  for_each_cached_class([&](SizeClass c) {
    std::span<Slot> blocks;
    if (const Lock lock(mutex()); const std::size_t count = reclaimable(c)) {
      blocks = {stacks_[c].storage + 1 + stacks_[c].reclaimed, count};
      stacks_[c].reclaimed = static_cast<std::uint16_t>(stacks_[c].reclaimed + count);
    }
    return_to_spans(blocks, bad);
  });
}

void ThreadHeap::resume() {
  const Lock registry_lock(ChunkRegistry::mutex());
  const Lock lock(mutex());
  for (std::size_t index = 0; index < kRemoteBatches; ++index) {
    RemoteBatch& batch = remote_batches_[index];
    const std::uint32_t gone = reclaimed_from_batches_[index].exchange(0);
    remove_front(std::span(batch.blocks).first(batch.count.get()), gone);
    batch.count.set(batch.count.get() - gone);
  }
  for_each_cached_class([&](SizeClass c) {
    const std::size_t gone = std::exchange(stacks_[c].reclaimed, 0);
    if (gone == 0) return;
    remove_front({stacks_[c].storage + 1, tops_[c].get()}, gone);
    tops_[c].set(tops_[c].get() - gone);
  });
  set_suspended(false);
}

void MallocChunk::reclaim_caches(std::optional<shm::Duration> now) {
  std::byte* bad = nullptr;
  {
    const Lock lock(ChunkRegistry::mutex());
    bool has_suspended = false;
    for_each_unlocked([&](ThreadHeap& heap) {
      if ((now && !exceeds_release_delay(*now - heap.last_tick())) || !heap.has_blocks_to_reclaim()) return;
      heap.suspend();
      has_suspended = true;
    });
    if (!has_suspended || !system::fence_all_threads()) return;
    for_each_unlocked([&](ThreadHeap& heap) {
      if (heap.is_suspended()) heap.reclaim(bad);
    });
  }
  if (bad != nullptr) report_double_free(bad);
}

}  // namespace spaces::heap
