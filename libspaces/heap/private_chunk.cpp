#include "heap/private_chunk.hpp"

#include <new>

#include "heap/roster.hpp"

namespace spaces::heap {
namespace {

constexpr std::size_t kDefaultLargestClassSize = 32 * kKiB;

// One number serves all chunks: threads that have met in one are likely to meet in the next.
constinit thread_local std::uint32_t favourite_heap = 0;

// Charged to the chunk. Null if there is no room.
template <typename Record>
std::byte* take_record(Terms& terms) {
  if (!terms.charge(sizeof(Record))) return nullptr;
  Refusal refusal{};
  std::byte* const record = PagePool::instance().take_record(sizeof(Record), refusal);
  if (record == nullptr) terms.refund(sizeof(Record));
  return record;
}

template <typename Record>
void give_record(Record* record) {
  PagePool::instance().give_record(reinterpret_cast<std::byte*>(record), sizeof(Record));
}

}  // namespace

constinit std::array<PrivateChunk::Door, 1024> PrivateChunk::doors_{};

PrivateChunk::PrivateChunk(ChunkFlags flags) : HeapChunk(Engine::kPrivate), heap_(*this, terms()) {
  set_flags(flags);
  terms().footprint.store(align_up(sizeof(PrivateChunk), kCacheLine));
  terms().largest_class_size.store(kDefaultLargestClassSize);
  terms().small_size.store(kDefaultSmallSize);
  add_heap(heap_);
}

PrivateChunk* PrivateChunk::create(ChunkFlags flags, Fault& fault) {
  Roster::prepare_process();
  Refusal refusal{};
  std::byte* const record = PagePool::instance().take_record(sizeof(PrivateChunk), refusal);
  if (record == nullptr) {
    refusal == Refusal::kHeapLimit
        ? fault.set(SPACES_ERR_EXCEEDED_HEAP_LIMIT) << "no room for another chunk under the process's heap limit"
        : fault.set(SPACES_ERR_OUT_OF_MEMORY) << "no room for another chunk: " << system::last_refusal();
    return nullptr;
  }
  auto* const chunk = new (record) PrivateChunk(flags);
  if (!Handles::issue(*chunk)) {
    give_record(chunk);
    fault.set(SPACES_ERR_LIMIT) << "this process has no room for another chunk handle; destroy some chunks";
    return nullptr;
  }
  if (chunk->is_serialized()) {
    const Lock lock(Roster::mutex());
    Roster::add(*chunk);
  }
  chunk->review_door();
  return chunk;
}

void PrivateChunk::describe(Text& text) const {
  text << "private chunk " << Hex{reinterpret_cast<std::uintptr_t>(handle())};
}

std::byte* PrivateChunk::try_take(const Cut& cut) {
  if (flags().has(SPACES_CHUNK_ZERO_INIT) || gate().is_closed()) return nullptr;
  Heap& heap = is_serialized() ? heap_for_this_thread() : heap_;
  const Lock lock(heap.mutex(), is_serialized());
  if (std::byte* const block = heap.try_take(cut.size_class)) return block;
  Refusal refusal{};
  return heap.grow(cut, Growth::kAllowed, refusal) ? heap.try_take(cut.size_class) : nullptr;
}

std::byte* PrivateChunk::try_allocate(std::size_t size) {
  const Cut cut = cut_for({size, kBlockAlignment, {}});
  return cut.size_class != SizeClass::kHuge && cut.size_class != kOddClass ? try_take(cut) : nullptr;
}

std::byte* PrivateChunk::try_allocate_fixed() {
  const std::size_t size = terms().fixed_size.load();
  return size != 0 ? try_take({kFixedClass, size}) : nullptr;
}

bool PrivateChunk::try_free(std::byte* block, BlockKind kind) {
  Span* const span = PageMap::span_at(block);
  Heap* const heap = span != nullptr ? span->owner.load() : nullptr;
  PrivateChunk* const chunk = heap != nullptr ? from(heap->chunk()) : nullptr;
  if (chunk == nullptr || chunk->gate().is_closed()) return false;
  const Lock lock(heap->mutex(), chunk->is_serialized());
  // The span of a block that is not live may have gone meanwhile.
  if (span->owner.load() != heap || !span->contains(block)) return false;
  if (span->live == 1) chunk->close_taps();
  const std::optional<std::size_t> index = span->index_at(block);
  return index && (span->size_class == kFixedClass) == (kind == BlockKind::kFixed) && heap->give(*span, *index);
}

std::byte* PrivateChunk::allocate(const Request& request, Fault& fault) {
  if (request.flags.has(SPACES_FLAG_LEASED)) return refuse_lease(fault);
  if (!request.flags.has(SPACES_FLAG_NO_SERIALIZE)) gate().pass();
  Refusal refusal{};
  std::byte* const block = allocate_from(heap_for_this_thread(), request, refusal);
  if (block == nullptr) refuse(request, refusal, fault);
  return block;
}

Block PrivateChunk::free(std::byte* pointer, BlockKind kind) {
  close_taps();
  return HeapChunk::free(pointer, kind);
}

Heap& PrivateChunk::heap_for_this_thread() {
  const auto nth = [&](std::uint32_t index) -> Heap& { return index == 0 ? heap_ : *(*subchunks_)[index].load(); };
  const std::uint32_t count = std::min(heap_count_.load(), most_heaps_.load());
  std::uint32_t index = favourite_heap < count ? favourite_heap : favourite_heap % count;
  if (!is_serialized() || !nth(index).mutex().is_held()) return nth(index);

  std::uint32_t step = 1;
  while (step < count && nth((index + step) % count).mutex().is_held()) ++step;
  index = step == count && add_subchunk(count) ? count : (index + step) % count;
  favourite_heap = index;
  return nth(index);
}

// True if there are more than `count` heaps afterwards.
bool PrivateChunk::add_subchunk(std::uint32_t count) {
  if (count >= most_heaps_.load()) return false;
  const Lock lock(Roster::mutex());
  if (heap_count_.load() > count) return true;
  if (subchunks_ == nullptr) {
    std::byte* const table = take_record<Subchunks>(terms());
    if (table == nullptr) return false;
    subchunks_ = new (table) Subchunks{};
  }
  std::byte* const record = take_record<Heap>(terms());
  if (record == nullptr) return false;
  Heap* const heap = new (record) Heap(*this, terms());
  add_heap(*heap);
  (*subchunks_)[count].store(heap);
  heap_count_.store(count + 1);
  return true;
}

std::size_t PrivateChunk::setting(Setting setting) const {
  return setting == Setting::kMaxSubchunks ? most_heaps_.load() : HeapChunk::setting(setting);
}

bool PrivateChunk::change(Setting setting, std::size_t value, Fault& fault) {
  gate().pass();
  if (setting == Setting::kSmallAllocator) {
    terms().small_allocator.store(static_cast<SpacesSmallAllocator>(value));
  } else if (setting == Setting::kSmallBlockSize) {
    terms().small_size.store(value);
  } else if (setting == Setting::kMaxSubchunks) {
    most_heaps_.store(static_cast<std::uint32_t>(value));
  } else if (setting == Setting::kSerialization) {
    set_serialized(value != 0);
  } else if (!HeapChunk::change(setting, value, fault)) {
    return false;
  }
  review_door();
  return true;
}

// No other thread is in the chunk.
void PrivateChunk::set_serialized(bool serialized) {
  if (serialized == is_serialized()) return;
  {
    const Lock lock(Roster::mutex());
    serialized ? Roster::add(*this) : Roster::remove(*this);
  }
  const unsigned others = flags().bits & ~(SPACES_CHUNK_SERIALIZE | SPACES_CHUNK_DEFAULT);
  set_flags({serialized ? others | SPACES_CHUNK_SERIALIZE : others});
  for_each_heap([](Heap& heap) { heap.review_spans(); });
}

void PrivateChunk::review_door() {
  shut_door();
  if (flags().has(SPACES_CHUNK_SERIALIZE | SPACES_CHUNK_ZERO_INIT)) return;
  Door& door = door_of(handle());
  if (!door.handle.replace(nullptr, handle())) return;
  // Up to there, the chunk's classes are those of the table.
  const std::size_t fine = terms().fine_size();
  const std::size_t usual = fine == kDefaultSmallSize ? kLargestTabledSize : std::min(fine, kDefaultSmallSize);
  door.heap = &heap_;
  door.largest_size = std::min(usual, terms().largest_class_size.load());
}

void PrivateChunk::close_taps() {
  Door& door = door_of(handle());
  if (!door.is_open_to(handle())) return;
  door.variable.close();
  door.fixed.close();
}

void PrivateChunk::shut_door() {
  close_taps();
  if (Door& door = door_of(handle()); door.is_open_to(handle())) door.handle.store(nullptr);
}

std::size_t PrivateChunk::preallocate(std::size_t bytes, BlockKind kind, Fault& fault) {
  return preallocate_in(heap_for_this_thread(), bytes, kind, fault);
}

bool PrivateChunk::reset(Fault& /*fault*/) {
  gate().pass();
  close_taps();
  for_each_heap([](Heap& heap) { heap.clear(); });
  return true;
}

void PrivateChunk::destroy() {
  shut_door();
  Handles::revoke(*this);
  if (is_serialized()) {
    const Lock lock(Roster::mutex());
    Roster::remove(*this);
  }
  for (std::uint32_t index = 1; index < heap_count_.load(); ++index) {
    Heap* const heap = (*subchunks_)[index].load();
    heap->release_all();
    give_record(heap);
  }
  if (subchunks_ != nullptr) give_record(subchunks_);
  PagePool::instance().give_chunk(heap_.retire_all(), std::as_writable_bytes(std::span(this, 1)));
}

}  // namespace spaces::heap
