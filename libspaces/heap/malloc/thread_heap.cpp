#include "heap/malloc/thread_heap.hpp"

#include <algorithm>

#include "base/report.hpp"

namespace spaces::heap {
namespace {

// A refill brings at most this many bytes. A stack grows to hold one refill even if it has never overflowed.
constexpr std::size_t kBatchBytes = 32 * kKiB;
constexpr std::size_t kLargestBatch = 255;
constexpr std::size_t kMostDepth = 4095;
constexpr std::int32_t kLongestTickPeriod = 128;

constinit Slot no_stack;

constexpr auto kReciprocals = [] {
  PerClass<std::uint64_t> table{};
  for (SizeClass c = SizeClass::kSmallest; c <= kLargestCachedClass; c = next_class(c)) {
    table[c] = reciprocal_of(class_size(c));
  }
  return table;
}();

constexpr auto kBatches = [] {
  PerClass<std::uint32_t> table{};
  for (SizeClass c = SizeClass::kSmallest; c <= kLargestCachedClass; c = next_class(c)) {
    table[c] = static_cast<std::uint32_t>(std::clamp<std::size_t>(kBatchBytes / class_size(c), 1, kLargestBatch));
  }
  return table;
}();

std::size_t storage_size(std::size_t depth) { return (depth + 1) * sizeof(Slot); }

}  // namespace

void report_double_free(std::byte* block) {
  Call call{.function = "free", .pointer = block, .is_malloc_family = true};
  Fault fault;
  fault.set(SPACES_ERR_DOUBLE_FREE) << "double free: the block at " << block
                                    << " was freed twice, by this call or an earlier one";
  SpacesErrorInfo evidence{};
  evidence.errorAlloc = block;
  report(call, fault, &evidence);
}

constinit ThreadCache ThreadCache::closed_;

void return_to_spans(std::span<Slot> blocks, std::byte*& bad) {
  while (!blocks.empty()) {
    const Span* const span = PageMap::span_at(blocks[0].get());
    Heap* const owner = span != nullptr ? span->owner.load() : nullptr;
    if (owner == nullptr || owner->key() == OwnerKey{}) [[unlikely]] {
      bad = blocks[0].get();
      blocks = blocks.subspan(1);
      continue;
    }
    const Lock lock(owner->mutex());
    blocks = blocks.first(owner->free_batch(blocks, bad));
    if (ThreadHeap& heap = ThreadHeap::of(*owner); heap.is_idle.load()) heap.idle_classes.set_all();
  }
}

ThreadHeap::ThreadHeap(HeapChunk& chunk, IdleClasses& idle, OwnerKey key)
    : Heap(chunk, chunk.limits(), key), idle_classes(idle) {
  reciprocals_ = kReciprocals;
  ends_.fill(&no_stack + 1);
  tops_.fill(SingleWriter<Slot*>(&no_stack + 1));
}

SizeClass ThreadHeap::class_at(const std::byte* block) {
  const PageTag* const tag = PageMap::tag_at(block);
  if (tag == nullptr) return SizeClass::kNone;
  const SizeClass size_class = class_in(tag->key.load());
  return tag->is_block_start(block, kReciprocals[size_class]) ? size_class : SizeClass::kNone;
}

void ThreadHeap::allow_fast_paths(std::size_t largest_size, bool freeing) {
  allowed_size_ = largest_size;
  allows_free_ = freeing;
  set_suspended(is_suspended());
}

void ThreadHeap::set_suspended(bool suspended) {
  is_suspended_.store(suspended);
  const std::size_t largest_size = suspended ? 0 : allowed_size_;
  largest_size_.store(largest_size);
  open_size_.store(std::min(largest_size, kLargestTabledSize));
  open_key_.store(allows_free_ && !suspended ? static_cast<std::uint32_t>(key()) : 0);
}

std::span<const Slot> ThreadHeap::stack(SizeClass size_class) const {
  const Slot* const storage = stacks_[size_class].storage;
  if (storage == nullptr) return {};
  return {storage + 1 + stacks_[size_class].reclaimed, static_cast<const Slot*>(tops_[size_class].peek())};
}

// The clock is read at almost every call in a program that calls seldom, and seldom in one that calls all the time.
void ThreadHeap::tick() {
  const shm::Duration now = shm::coarse_now();
  if (now.count() == last_tick_.get()) [[likely]] {
    countdown_ = tick_period_ = std::min(2 * tick_period_ + 1, kLongestTickPeriod);
    return;
  }
  const InCall in_call(*this);
  last_tick_.set(now.count());
  countdown_ = tick_period_ = 0;
  if (exceeds_release_delay(now - last_drain_)) {
    if (last_drain_ != shm::Duration{}) {
      for (SizeClass c = SizeClass::kSmallest; c <= kLargestCachedClass; c = next_class(c)) spill(c, stack(c).size());
      for (RemoteBatch& batch : remote_batches_) flush(batch);
      chunk().release_aged(now);
    }
    last_drain_ = now;
  }
  PagePool::instance().age(now);
}

std::byte* ThreadHeap::allocate_slowly(SizeClass size_class) {
  const InCall in_call(*this);
  if (countdown_ < 0) tick();
  std::byte* const block = pop(size_class);
  return block != nullptr ? block : refill(size_class);
}

// A stack that has both overflowed and run empty is too shallow for the program, so its depth doubles.
std::byte* ThreadHeap::refill(SizeClass size_class) {
  Stack& stack = stacks_[size_class];
  const std::size_t size = class_size(size_class);
  const std::size_t batch = std::min<std::size_t>(std::max(2 * stack.batch + 1, 7U), kBatches[size_class]);
  stack.batch = static_cast<std::uint32_t>(batch);

  const Lock lock(mutex());
  if (stack.depth < batch || stack.overflowed) set_depth(size_class, std::max<std::size_t>(2 * stack.depth + 1, batch));
  stack.overflowed = false;
  Refusal refusal{};
  if (!has_free_block(size_class) && !adopt_idle_span(size_class) &&
      !grow({size_class, size}, Growth::kAllowed, refusal)) {
    return nullptr;
  }
  if (stack.depth == 0) return Heap::try_allocate(size_class);
  Slot* const bottom = stack.storage + 1;
  tops_[size_class].set(bottom + allocate_batch(size_class, {bottom, std::min<std::size_t>(batch, stack.depth)}));
  return pop(size_class);
}

// Moves a span with a free block here from an idle heap of the same chunk. The caller holds this heap's lock.
bool ThreadHeap::adopt_idle_span(SizeClass size_class) {
  const std::uint64_t bit = std::uint64_t{1} << index_of(size_class);
  if ((idle_classes.load() & bit) == 0) return false;
  for (Heap* each = chunk().first_heap(); each != nullptr; each = each->next_in_chunk.load()) {
    ThreadHeap& other = ThreadHeap::of(*each);
    if (!other.is_idle.load() || !other.mutex().try_lock()) continue;
    // Only a fork leaves an idle heap with blocks on its stacks. They keep their spans there.
    const bool adopted = other.is_idle.load() && other.stack(size_class).empty() && adopt_available(other, size_class);
    other.mutex().unlock();
    if (adopted) return true;
  }
  idle_classes.clear_bits(bit);
  return false;
}

// Resizes an empty stack, within the option thread_cache. The stack stays as it is if there is no memory. The caller
// holds the heap's lock.
void ThreadHeap::set_depth(SizeClass size_class, std::size_t depth) {
  Stack& stack = stacks_[size_class];
  const std::size_t size = class_size(size_class);
  const std::size_t other_bytes = stack_bytes_ - stack.depth * size;
  const std::size_t limit = Options::get(Option::kThreadCache);
  depth = std::min({depth, kMostDepth, (limit - std::min(limit, other_bytes)) / size});
  if (depth == stack.depth) return;

  Slot* storage = nullptr;
  if (depth != 0) {
    Refusal refusal{};
    storage =
        reinterpret_cast<Slot*>(PagePool::instance().allocate_metadata(std::bit_ceil(storage_size(depth)), refusal));
    if (storage == nullptr) return;
    storage->set(nullptr);
  }
  if (stack.storage != nullptr) {
    PagePool::instance().free_metadata(reinterpret_cast<std::byte*>(stack.storage),
                                       std::bit_ceil(storage_size(stack.depth)));
  }
  stack.storage = storage;
  stack.depth = static_cast<std::uint32_t>(depth);
  stack_bytes_ = other_bytes + depth * size;
  Slot* const bottom = (storage != nullptr ? storage : &no_stack) + 1;
  tops_[size_class].set(bottom);
  ends_[size_class] = bottom + depth;
}

bool ThreadHeap::free(std::byte* block) {
  const PageTag* const tag = PageMap::tag_at(block);
  if (tag == nullptr) return false;
  const std::uint32_t tag_key = tag->key.load();
  const SizeClass size_class = class_in(tag_key);
  if (tag_key == 0 || !tag->is_block_start(block, reciprocals_[size_class])) return false;
  const InCall in_call(*this);
  if (OwnerKey{tag_key - tag_key % kOwnerKeyStep} != key()) {
    free_remote(tag_key, block);
  } else if (tops_[size_class].get()[-1].get() == block) {
    return false;
  } else if (!push(size_class, block)) {
    overflow(size_class, block);
  }
  return true;
}

// The first overflow spills half of the stack. If it fills again with no refill between, the program is probably
// freeing a large structure, so all of it is spilled.
void ThreadHeap::overflow(SizeClass size_class, std::byte* block) {
  Stack& stack = stacks_[size_class];
  spill(size_class, stack.overflowed ? stack.depth : (stack.depth + 1) / 2);
  stack.overflowed = true;
  if (stack.depth == 0) {
    const Lock lock(mutex());
    set_depth(size_class, kBatches[size_class]);
  }
  if (!push(size_class, block)) return_to_span(block);
  countdown_ = tick_period_ = 0;
}

void ThreadHeap::spill(SizeClass size_class, std::size_t count) {
  if (count == 0) return;
  Slot* const top = tops_[size_class].get() - count;
  tops_[size_class].set(top);  // first, so that a forked child may lose these blocks but never has them twice
  return_to_spans({top, count});
}

void ThreadHeap::free_remote(std::uint32_t key, std::byte* block) {
  if (((key | static_cast<std::uint32_t>(this->key())) & kExclusiveKeyBit) != 0) return return_to_span(block);
  if (push_remote(key, block)) return;
  RemoteBatch& batch = remote_batch_for(key);
  flush(batch);
  batch.units_left = static_cast<std::uint32_t>(
      std::min<std::size_t>(RemoteBatch::kUnits, Options::get(Option::kThreadCache) / RemoteBatch::kUnitSize));
  if (!push_remote(key, block)) return_to_span(block);
}

void ThreadHeap::flush(RemoteBatch& batch) {
  const std::size_t count = batch.count.get();
  batch.count.set(0);
  batch.units_left = 0;
  return_to_spans(std::span(batch.blocks).first(count));
}

void ThreadHeap::drain() {
  const InCall in_call(*this);
  for (RemoteBatch& batch : remote_batches_) flush(batch);
  for (SizeClass c = SizeClass::kSmallest; c <= kLargestCachedClass; c = next_class(c)) {
    if (stacks_[c].storage == nullptr) continue;
    spill(c, stack(c).size());
    const Lock lock(mutex());
    set_depth(c, 0);
    stacks_[c] = {};
  }
}

void ThreadHeap::forget_cached() {
  for (RemoteBatch& batch : remote_batches_) batch.count.set(0);
  for (Cell<std::uint32_t>& reclaimed : reclaimed_from_batches_) reclaimed.store(0);
  for (SizeClass c = SizeClass::kSmallest; c <= kLargestCachedClass; c = next_class(c)) {
    stacks_[c].reclaimed = 0;
    tops_[c].set(ends_[c] - stacks_[c].depth);
  }
}

}  // namespace spaces::heap
