#include "heap/spans/heap_chunk.hpp"

#include <algorithm>

#include "shm/memory.hpp"

namespace spaces::heap {
namespace {

bool is_external(std::size_t size) { return size > Options::get(Option::kLargeThreshold); }

}  // namespace

HeapChunk* HeapChunk::around(const std::byte* address) {
  const Heap* const owner = PagePool::instance().owner_around(address);
  return owner != nullptr ? &owner->chunk() : nullptr;
}

void HeapChunk::add_heap(Heap& heap) {
  heap.next_in_chunk.store(heaps_.load());
  heaps_.store(&heap);
}

void HeapChunk::set_flags(ChunkFlags flags) {
  flags_.store(flags.bits);
  limits_.is_unshared.store(!flags.has(SPACES_CHUNK_SERIALIZE));
  limits_.locks_pages.store(flags.has(SPACES_CHUNK_VIRTUAL_LOCK));
}

BlockLayout HeapChunk::layout_for(const Request& request) const {
  if (request.is_fixed) return {kFixedClass, request.size};
  const std::size_t size = request.extent();
  if (size > limits_.largest_class_size.load() || request.alignment > kPage || is_external(size) ||
      (size > kWorthOwnPages && request.flags.has(SPACES_FLAG_ZERO_INIT | SPACES_FLAG_RESIZEABLE))) {
    return {.size_class = SizeClass::kHuge, .displacement = request.displacement};
  }
  // Spans start on a page, and the class of a multiple of a power of two is a multiple of it too.
  const std::size_t aligned = align_up(size, request.alignment);
  const bool is_small = size <= limits_.fine_size();
  const SizeClass size_class = is_small && aligned <= kLargestFineSize ? fine_class_for(aligned) : class_for(aligned);
  const std::size_t block_size = is_small ? aligned : class_size(size_class);
  const bool is_custom = request.displacement != 0 || (is_common(size_class) && block_size != class_size(size_class));
  return {is_custom ? kCustomClass : size_class, block_size, request.displacement};
}

HeapChunk::Allocation HeapChunk::allocate_once(Heap& heap, const Request& request, Refusal& refusal) {
  const BlockLayout layout = layout_for(request);
  const Growth growth = request.flags.has(SPACES_FLAG_NO_GROW) ? Growth::kForbidden : Growth::kAllowed;
  const Lock lock(heap.mutex(), is_serialized());
  if (layout.size_class != SizeClass::kHuge)
    return {heap.allocate(layout, growth, refusal), layout.block_size - layout.displacement};

  const PagePool::SpanRequest wanted{
      .size = align_up(request.extent(), kPage),
      .alignment = std::max(request.alignment, kPage),
      .is_external = is_external(request.size) || request.alignment > kHugePage,
      .is_zeroed = request.flags.has(SPACES_FLAG_ZERO_INIT) || flags().has(SPACES_CHUNK_ZERO_INIT)};
  if (wanted.is_external && request.flags.has(SPACES_FLAG_NO_EXTERNAL)) {
    refusal = Refusal::kNoExternal;
    return {};
  }
  const Span* const span = heap.allocate_pages(wanted, layout.displacement, growth, refusal);
  if (span == nullptr) return {};
  return {span->start + layout.displacement, span->dirty_size - std::min(span->dirty_size, layout.displacement)};
}

// Another thread's heap may have room that the caller's own lacks.
HeapChunk::Allocation HeapChunk::allocate_without_growing(const Request& request) {
  Request no_growth = request;
  no_growth.flags.bits |= SPACES_FLAG_NO_GROW;
  Allocation allocated;
  Refusal refusal{};
  for (Heap* heap = first_heap(); heap != nullptr && allocated.block == nullptr; heap = heap->next_in_chunk.load()) {
    allocated = allocate_once(*heap, no_growth, refusal);
  }
  return allocated;
}

std::byte* HeapChunk::allocate_from(Heap& heap, const Request& request, Refusal& refusal) {
  if (request.size >= kAddressSpace || request.alignment >= kAddressSpace) {
    refusal = Refusal::kTooBig;
    return nullptr;
  }
  Allocation allocated = allocate_once(heap, request, refusal);
  if (allocated.block == nullptr && first_heap()->next_in_chunk.load() != nullptr)
    allocated = allocate_without_growing(request);
  if (allocated.block == nullptr && refusal != Refusal::kNoGrow && !request.flags.has(SPACES_FLAG_NO_COMPACT)) {
    release_unused(Floor::kIgnored);
    allocated = allocate_once(heap, request, refusal);
  }
  if (allocated.block != nullptr && (request.flags.has(SPACES_FLAG_ZERO_INIT) || flags().has(SPACES_CHUNK_ZERO_INIT))) {
    shm::zero_sparsely({allocated.block, allocated.dirty_size});
  }
  return allocated.block;
}

void HeapChunk::refuse(const Request& request, Refusal refusal, Fault& fault) {
  refusals_.fetch_add(1);
  describe(fault.set(SPACES_ERR_OUT_OF_MEMORY) << "no room for " << request.size << " bytes in ");
  switch (refusal) {
    case Refusal::kNoMemory:
      fault.message << ": " << system::last_refusal();
      break;
    case Refusal::kTooBig:
      fault.code = SPACES_ERR_BLOCK_TOO_BIG;
      fault.message << ": no address space can hold that size and alignment";
      break;
    case Refusal::kHeapLimit:
      fault.code = SPACES_ERR_EXCEEDED_HEAP_LIMIT;
      fault.message << " under the process's heap limit of " << ByteCount{Options::get(Option::kHeapLimit)}
                    << "; free some blocks or raise the limit";
      break;
    case Refusal::kCeiling:
      fault.code = SPACES_ERR_EXCEEDED_CEILING;
      fault.message << " under its ceiling of " << ByteCount{limits_.ceiling.load()}
                    << "; free some blocks or raise the ceiling";
      break;
    case Refusal::kNoGrow:
      fault.message << " without growing, which SPACES_FLAG_NO_GROW forbids";
      break;
    case Refusal::kNoExternal:
      fault.code = SPACES_ERR_BLOCK_TOO_BIG;
      fault.message << " without a mapping of its own, which SPACES_FLAG_NO_EXTERNAL forbids";
      break;
    case Refusal::kNotResident:
      fault.message << ": the system has no memory to make that much resident";
      break;
    case Refusal::kCannotLock:
      fault.message << ": its pages cannot be locked in memory; raise RLIMIT_MEMLOCK (ulimit -l)";
      break;
  }
}

template <typename Visit>
void HeapChunk::with_span_around(const std::byte* address, Visit visit, Reach reach) {
  for (;;) {
    Span* span = PageMap::span_at(address);
    Heap* const heap = span != nullptr ? span->owner.load() : PagePool::instance().owner_around(address);
    if (heap == nullptr) return;
    const bool is_other_malloc_chunk =
        reach == Reach::kAllMallocChunks && engine() == Engine::kMalloc && heap->chunk().engine() == engine();
    if (&heap->chunk() != this && !is_other_malloc_chunk) return;
    const Lock lock(heap->mutex(), is_serialized());
    span = PageMap::span_near(address);
    if (span == nullptr || span->owner.load() != heap) continue;  // the span moved to another heap meanwhile
    if (span->contains(address)) visit(*heap, *span);
    return;
  }
}

// Spare pages show as one free block.
Block HeapChunk::describe_block(const Span& span, std::size_t index) {
  const bool is_free = span.is_spare() || span.is_free(index) || is_cached(span, span.block(index));
  return {.state = is_free ? Block::State::kFree : Block::State::kLive,
          .start = span.block(index) + span.displacement,
          .size = span.block_size() - span.displacement,
          .type = is_free ? SPACES_BLOCK_FREE : span.block_type()};
}

Block HeapChunk::classify(const Span& span, const std::byte* address) {
  const std::size_t index = span.offset_of(address) / span.block_size();
  if (index >= span.capacity) return {};
  Block block = describe_block(span, index);
  if (block.start == address) return block;
  if (block.state != Block::State::kLive || address < block.start) return {};
  block.state = Block::State::kInterior;
  return block;
}

Block HeapChunk::find(const std::byte* pointer) {
  Block block;
  with_span_around(pointer, [&](Heap& /*heap*/, const Span& span) { block = classify(span, pointer); });
  return block;
}

Block HeapChunk::free(std::byte* pointer, BlockKind kind) {
  user_lock_.wait_until_unlocked();
  Block block;
  with_span_around(pointer, [&](Heap& heap, Span& span) {
    block = classify(span, pointer);
    if (block.is_live(kind)) heap.free(span, span.offset_of(pointer) / span.block_size());
  });
  return block;
}

std::byte* HeapChunk::resize_pages(std::byte* block, std::size_t size, bool may_move) {
  user_lock_.wait_until_unlocked();
  std::byte* resized = nullptr;
  with_span_around(block, [&](Heap& heap, Span& span) {
    if (span.size_class != SizeClass::kHuge || span.displacement != 0 || size >= kAddressSpace) return;
    const std::size_t pages = align_up(std::max<std::size_t>(size, 1), kPage);
    if (pages == span.size || heap.resize_pages(span, pages, may_move)) resized = span.start;
  });
  return resized;
}

std::optional<std::size_t> HeapChunk::resize_in_place(const Block& block, const Request& request) {
  user_lock_.wait_until_unlocked();
  const bool must_stay = request.flags.has(SPACES_FLAG_RESIZE_IN_PLACE);
  const bool fits = request.size <= block.size;
  const bool wants_pages = must_stay || layout_for({request.size, kBlockAlignment, {}}).size_class == SizeClass::kHuge;
  if (wants_pages && (fits || !request.flags.has(SPACES_FLAG_NO_GROW)) &&
      resize_pages(block.start, request.size, false) != nullptr) {
    return PageMap::span_at(block.start)->size;
  }
  const bool is_wasteful = request.size < block.size / 2 && block.size > kBlockAlignment;
  return fits && (must_stay || !is_wasteful) ? std::optional(block.size) : std::nullopt;
}

// Returns the lowest start of a span of this chunk from `address` on. It steps through other chunks' spans, but for no
// longer than a search of this chunk's own lists would take, and then makes that search.
const std::byte* HeapChunk::span_after(const std::byte* address) {
  constexpr std::size_t kFewSteps = 8;
  const std::byte* place = address;
  for (std::size_t steps = 0, most = kFewSteps; place != nullptr && steps < most; ++steps) {
    const PagePool::Step step = PagePool::instance().step_from(place);
    if (step.owner != nullptr && &step.owner->chunk() == this) return place;
    place = step.next;
    if (steps + 1 == kFewSteps) for_each_heap([&](const Heap& heap) { most += heap.span_count(); });
  }
  const std::byte* lowest = nullptr;
  for_each_heap([&](const Heap& heap) {
    heap.spans().for_each([&](const Span& span) {
      if (span.start >= address && (lowest == nullptr || span.start < lowest)) lowest = span.start;
    });
  });
  return lowest;
}

// The walk is in address order, so it can go on even if the previous block has been freed and its span is gone.
std::optional<Block> HeapChunk::next_block(const std::byte* previous) {
  if (previous == nullptr) drain_caches();
  std::optional<Block> next;
  for (const std::byte* place = previous;;) {
    const std::byte* end = place;
    with_span_around(
        place,
        [&](Heap& /*heap*/, const Span& span) {
          const std::size_t index = span.offset_of(place) / span.block_size() + (place == previous ? 1 : 0);
          if (index < std::max<std::size_t>(span.capacity, 1)) next = describe_block(span, index);
          end = span.end();
        },
        Reach::kOwnSpans);
    if (next) return next;
    place = span_after(end);
    if (place == nullptr) return std::nullopt;
  }
}

SpacesChunkStats HeapChunk::stats() {
  SpacesChunkStats stats{};
  for_each_heap([&](const Heap& heap) {
    heap.spans().for_each([&](const Span& span) {
      stats.liveBlocks += span.live;
      stats.liveBytes += span.live * (span.block_size() - span.displacement);
      stats.freeBytes += static_cast<std::size_t>(span.is_spare() ? 1 : span.capacity - span.live) * span.block_size();
    });
    ++stats.subchunks;
  });
  stats.ceiling = limits_.ceiling.load();
  stats.footprint = footprint();
  stats.clients = 1;
  stats.refusals = refusals_.load();
  return stats;
}

bool HeapChunk::check(Fault& fault) {
  for_each_heap([&](const Heap& heap) {
    const Span* const span = heap.find_damage();
    if (span == nullptr) return;
    fault.corrupt_address = reinterpret_cast<const std::byte*>(span);
    describe(fault.set(SPACES_ERR_CORRUPT) << "the record of the blocks at " << span->start << " in ");
    fault.message << " is damaged: a stray write reached it, or two threads used the chunk without serializing";
  });
  return fault.code == SPACES_OK;
}

void HeapChunk::release_empty_spans(Floor floor) {
  for_each_heap([&](Heap& heap) { heap.release_empty(0, floor); });
}

void HeapChunk::release_unused(Floor floor) {
  drain_caches();
  release_empty_spans(floor);
}

std::size_t HeapChunk::shrink() {
  const std::size_t before = footprint();
  release_unused();
  PagePool::instance().trim(0);
  return before - std::min(before, footprint());
}

LockResult HeapChunk::lock() {
  user_lock_.lock();
  return LockResult::kLocked;
}

bool HeapChunk::unlock() { return user_lock_.unlock(); }

}  // namespace spaces::heap
