// The calls that tune a chunk of private memory.
#include <unistd.h>

#include <algorithm>

#include "heap/spans/heap_chunk.hpp"
#include "shm/memory.hpp"

namespace spaces::heap {

std::size_t HeapChunk::setting(Setting setting) const {
  switch (setting) {
    case Setting::kPageSize:
      return limits_.page_size.load();
    case Setting::kBlockSize:
      return limits_.fixed_size.load();
    case Setting::kSmallAllocator:
      return limits_.small_allocator.load();
    case Setting::kSmallBlockSize:
      return limits_.small_size.load();
    case Setting::kFloor:
      return limits_.floor.load();
    case Setting::kCeiling:
      return limits_.ceiling.load();
    case Setting::kFreeBytes:
      return limits_.kept_bytes.load();
    case Setting::kGrowIncrement:
      return limits_.grow_increment.load();
    case Setting::kMaxSuballoc:
      return limits_.largest_class_size.load();
    case Setting::kSerialization:
      return is_serialized() ? 1 : 0;
    case Setting::kPageResizing:
      return limits_.resizes_pages.load() ? 1 : 0;
    case Setting::kMaxSubchunks:
      break;
  }
  return kMostSubchunks;
}

bool HeapChunk::change(Setting setting, std::size_t value, Fault& fault) {
  user_lock_.wait_until_unlocked();
  switch (setting) {
    case Setting::kPageSize:
      limits_.page_size.store(std::bit_ceil(std::clamp(value, kPage, kLargestPage)));
      return true;
    case Setting::kBlockSize:
      return change_block_size(value, fault);
    case Setting::kFloor:
      limits_.floor.store(value);
      return true;
    case Setting::kCeiling:
      limits_.ceiling.store(value);
      return true;
    case Setting::kFreeBytes:
      if (limits_.kept_bytes.exchange(value) > value) {
        for_each_heap([&](Heap& heap) { heap.release_empty(value, Floor::kKept); });
      }
      return true;
    case Setting::kGrowIncrement:
      limits_.grow_increment.store(align_up(std::clamp(value, kPage, kGiB), kPage));
      return true;
    case Setting::kMaxSuballoc:
      limits_.largest_class_size.store(std::min(value, kMiB));
      return true;
    case Setting::kPageResizing:
      limits_.resizes_pages.store(value != 0);
      return true;
    default:
      return refuse_setting(setting, fault);
  }
}

bool HeapChunk::change_block_size(std::size_t size, Fault& fault) {
  if (size == limits_.fixed_size.load()) return true;
  if ((live_types() & SPACES_BLOCK_FIXED) != 0) return refuse_block_size(fault);
  limits_.fixed_size.store(size);
  for_each_heap([](Heap& heap) { heap.release_empty(kFixedClass); });
  return true;
}

SpacesBlockType HeapChunk::live_types() const {
  SpacesBlockType types = 0;
  for (const Heap* heap = first_heap(); heap != nullptr; heap = heap->next_in_chunk.load()) types |= heap->live_types();
  return types;
}

std::size_t HeapChunk::preallocate_in(Heap& heap, std::size_t bytes, BlockKind kind, Fault& fault) {
  user_lock_.wait_until_unlocked();
  const Lock lock(heap.mutex(), is_serialized());
  const std::size_t before = footprint();
  Refusal refusal = Refusal::kNotResident;
  std::size_t missing = bytes;
  bool is_resident = true;
  // The pages are made resident, so asking for more than the machine has would end in the OOM killer.
  const bool may_fit = bytes / kPage < static_cast<std::size_t>(sysconf(_SC_PHYS_PAGES));
  if (may_fit && kind == BlockKind::kFixed) {
    while (missing != 0 && heap.grow({kFixedClass, limits_.fixed_size.load()}, Growth::kAllowed, refusal)) {
      const Span& span = *heap.spans().first();
      is_resident = shm::populate(span.range()) && is_resident;
      missing -= std::min(missing, span.capacity * span.block_size());
    }
  } else if (may_fit) {
    for (std::size_t step = align_up(bytes, kPage); missing != 0 && step != 0;) {
      const Span* const span = heap.add_spare(std::min(step, align_up(missing, kPage)), refusal);
      if (span == nullptr) {
        step = align_down(step / 2, kPage);
        continue;
      }
      is_resident = shm::populate(span->range()) && is_resident;
      missing -= std::min(missing, span->size);
    }
  }
  if (missing != 0 || !is_resident)
    refuse({bytes, kBlockAlignment, {}}, missing != 0 ? refusal : Refusal::kNotResident, fault);
  if (!is_resident) return 0;
  // Fixed blocks that were cut from spare pages did not raise the footprint.
  return std::max(footprint() - std::min(before, footprint()), bytes - missing);
}

}  // namespace spaces::heap
