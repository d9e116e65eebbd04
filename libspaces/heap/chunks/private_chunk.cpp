#include "heap/chunks/private_chunk.hpp"

#include <new>

#include "heap/spans/chunk_registry.hpp"

namespace spaces::heap {
namespace {

constexpr std::size_t kDefaultLargestClassSize = 32 * kKiB;

// The index of the heap that this thread tries first. One index serves all chunks, since threads that have contended in
// one chunk are likely to contend in the next.
constinit thread_local std::uint32_t preferred_heap = 0;

// Allocates memory for a Record, and charges it to the chunk. Null if there is no room.
template <typename Record>
std::byte* allocate_metadata(ChunkLimits& limits) {
  if (!limits.charge(sizeof(Record))) return nullptr;
  Refusal refusal{};
  std::byte* const record = PagePool::instance().allocate_metadata(sizeof(Record), refusal);
  if (record == nullptr) limits.refund(sizeof(Record));
  return record;
}

template <typename Record>
void free_metadata(Record* record) {
  PagePool::instance().free_metadata(reinterpret_cast<std::byte*>(record), sizeof(Record));
}

}  // namespace

PrivateChunk::PrivateChunk(ChunkFlags flags) : HeapChunk(Engine::kPrivate), heap_(*this, limits()) {
  set_flags(flags);
  limits().footprint.store(align_up(sizeof(PrivateChunk), kCacheLine));
  limits().largest_class_size.store(kDefaultLargestClassSize);
  limits().small_size.store(kDefaultSmallSize);
  add_heap(heap_);
}

PrivateChunk* PrivateChunk::create(ChunkFlags flags, Fault& fault) {
  ChunkRegistry::prepare_process();
  Refusal refusal{};
  std::byte* const record = PagePool::instance().allocate_metadata(sizeof(PrivateChunk), refusal);
  if (record == nullptr) {
    refusal == Refusal::kHeapLimit
        ? fault.set(SPACES_ERR_EXCEEDED_HEAP_LIMIT) << "no room for another chunk under the process's heap limit"
        : fault.set(SPACES_ERR_OUT_OF_MEMORY) << "no room for another chunk: " << system::last_refusal();
    return nullptr;
  }
  auto* const chunk = new (record) PrivateChunk(flags);
  if (!Handles::issue(*chunk)) {
    free_metadata(chunk);
    fault.set(SPACES_ERR_LIMIT) << "this process has no room for another chunk handle; destroy some chunks";
    return nullptr;
  }
  if (chunk->is_serialized()) {
    const Lock lock(ChunkRegistry::mutex());
    ChunkRegistry::add(*chunk);
  }
  chunk->update_slot();
  return chunk;
}

void PrivateChunk::describe(Text& text) const {
  text << "private chunk " << Hex{reinterpret_cast<std::uintptr_t>(handle())};
}

std::byte* PrivateChunk::allocate_under_lock(const BlockLayout& layout) {
  if (flags().has(SPACES_CHUNK_ZERO_INIT) || user_lock().is_locked()) return nullptr;
  Heap& heap = is_serialized() ? heap_for_this_thread() : heap_;
  const Lock lock(heap.mutex(), is_serialized());
  if (std::byte* const block = heap.try_allocate(layout.size_class)) return block;
  Refusal refusal{};
  return heap.grow(layout, Growth::kAllowed, refusal) ? heap.try_allocate(layout.size_class) : nullptr;
}

// The plain paths are flattened, because the compiler otherwise calls each small function on their way.
[[gnu::flatten]] std::byte* PrivateChunk::allocate_plain(std::size_t size) {
  const BlockLayout layout = layout_for({size, kBlockAlignment, {}});
  return layout.size_class != SizeClass::kHuge && layout.size_class != kCustomClass ? allocate_under_lock(layout)
                                                                                    : nullptr;
}

[[gnu::flatten]] std::byte* PrivateChunk::allocate_plain_fixed() {
  const std::size_t size = limits().fixed_size.load();
  return size != 0 ? allocate_under_lock({kFixedClass, size}) : nullptr;
}

[[gnu::flatten]] bool PrivateChunk::free_plain(std::byte* block, BlockKind kind) {
  Span* const span = PageMap::span_at(block);
  Heap* const heap = span != nullptr ? span->owner.load() : nullptr;
  PrivateChunk* const chunk = heap != nullptr ? from(heap->chunk()) : nullptr;
  if (chunk == nullptr || chunk->user_lock().is_locked()) return false;
  const Lock lock(heap->mutex(), chunk->is_serialized());
  // The span of a block that is not live may have gone meanwhile.
  if (span->owner.load() != heap || !span->contains(block)) return false;
  if (span->live == 1) HandleSlot::close_cursors(chunk->handle());
  const std::optional<std::size_t> index = span->index_at(block);
  return index && (span->size_class == kFixedClass) == (kind == BlockKind::kFixed) && heap->free(*span, *index);
}

std::byte* PrivateChunk::allocate(const Request& request, Fault& fault) {
  if (request.flags.has(SPACES_FLAG_LEASED)) return refuse_lease(fault);
  if (!request.flags.has(SPACES_FLAG_NO_SERIALIZE)) user_lock().wait_until_unlocked();
  Refusal refusal{};
  std::byte* const block = allocate_from(heap_for_this_thread(), request, refusal);
  if (block == nullptr) refuse(request, refusal, fault);
  return block;
}

Block PrivateChunk::free(std::byte* pointer, BlockKind kind) {
  HandleSlot::close_cursors(handle());
  return HeapChunk::free(pointer, kind);
}

Heap& PrivateChunk::heap_for_this_thread() {
  const auto nth = [&](std::uint32_t index) -> Heap& { return index == 0 ? heap_ : *(*subchunks_)[index].load(); };
  const std::uint32_t count = std::min(heap_count_.load(), most_heaps_.load());
  std::uint32_t index = preferred_heap < count ? preferred_heap : preferred_heap % count;
  if (!is_serialized() || !nth(index).mutex().is_held()) return nth(index);

  std::uint32_t step = 1;
  while (step < count && nth((index + step) % count).mutex().is_held()) ++step;
  index = step == count && add_subchunk(count) ? count : (index + step) % count;
  preferred_heap = index;
  return nth(index);
}

// Adds a heap, unless another thread just has. True if there are more than `count` heaps afterwards.
bool PrivateChunk::add_subchunk(std::uint32_t count) {
  if (count >= most_heaps_.load()) return false;
  const Lock lock(ChunkRegistry::mutex());
  if (heap_count_.load() > count) return true;
  if (subchunks_ == nullptr) {
    std::byte* const table = allocate_metadata<Subchunks>(limits());
    if (table == nullptr) return false;
    subchunks_ = new (table) Subchunks{};
  }
  std::byte* const record = allocate_metadata<Heap>(limits());
  if (record == nullptr) return false;
  Heap* const heap = new (record) Heap(*this, limits());
  add_heap(*heap);
  (*subchunks_)[count].store(heap);
  heap_count_.store(count + 1);
  return true;
}

std::size_t PrivateChunk::setting(Setting setting) const {
  return setting == Setting::kMaxSubchunks ? most_heaps_.load() : HeapChunk::setting(setting);
}

bool PrivateChunk::change(Setting setting, std::size_t value, Fault& fault) {
  user_lock().wait_until_unlocked();
  if (setting == Setting::kSmallAllocator) {
    limits().small_allocator.store(static_cast<SpacesSmallAllocator>(value));
  } else if (setting == Setting::kSmallBlockSize) {
    limits().small_size.store(value);
  } else if (setting == Setting::kMaxSubchunks) {
    most_heaps_.store(static_cast<std::uint32_t>(value));
  } else if (setting == Setting::kSerialization) {
    set_serialized(value != 0);
  } else if (!HeapChunk::change(setting, value, fault)) {
    return false;
  }
  update_slot();
  return true;
}

// No other thread may be using the chunk.
void PrivateChunk::set_serialized(bool serialized) {
  if (serialized == is_serialized()) return;
  {
    const Lock lock(ChunkRegistry::mutex());
    serialized ? ChunkRegistry::add(*this) : ChunkRegistry::remove(*this);
  }
  const unsigned others = flags().bits & ~(SPACES_CHUNK_SERIALIZE | SPACES_CHUNK_DEFAULT);
  set_flags({serialized ? others | SPACES_CHUNK_SERIALIZE : others});
  for_each_heap([](Heap& heap) { heap.update_fast_frees(); });
}

// Takes or gives up the handle's slot, to match the chunk's settings.
void PrivateChunk::update_slot() {
  HandleSlot::release(handle());
  if (!flags().has(SPACES_CHUNK_SERIALIZE | SPACES_CHUNK_ZERO_INIT)) HandleSlot::acquire(handle(), heap_, limits());
}

std::size_t PrivateChunk::preallocate(std::size_t bytes, BlockKind kind, Fault& fault) {
  return preallocate_in(heap_for_this_thread(), bytes, kind, fault);
}

bool PrivateChunk::reset(Fault& /*fault*/) {
  user_lock().wait_until_unlocked();
  HandleSlot::close_cursors(handle());
  for_each_heap([](Heap& heap) { heap.clear(); });
  return true;
}

void PrivateChunk::destroy() {
  HandleSlot::release(handle());
  Handles::revoke(*this);
  if (is_serialized()) {
    const Lock lock(ChunkRegistry::mutex());
    ChunkRegistry::remove(*this);
  }
  for (std::uint32_t index = 1; index < heap_count_.load(); ++index) {
    Heap* const heap = (*subchunks_)[index].load();
    heap->release_all();
    free_metadata(heap);
  }
  if (subchunks_ != nullptr) free_metadata(subchunks_);
  PagePool::instance().free_chunk(heap_.retire_all(), std::as_writable_bytes(std::span(this, 1)));
}

}  // namespace spaces::heap
