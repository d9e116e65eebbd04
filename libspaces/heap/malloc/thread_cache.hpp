#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>

#include "heap/spans/heap.hpp"

namespace spaces::heap {

// Larger blocks are never on a stack.
inline constexpr std::size_t kLargestCachedSize = kMiB;
inline constexpr SizeClass kLargestCachedClass = class_for(kLargestCachedSize);

// The fast paths of malloc: for each size class, a stack of free blocks from the thread's own spans, and a few outboxes
// for other threads' blocks. Neither path touches a block, takes a lock or uses an atomic instruction.
//
// All zeros serves nothing, so both paths fall through for a thread that has no heap. Any thread can close the paths of
// another in the same way. That is the one door to everything else: counting, zeroing, locking, a debug heap.
class ThreadCache {
 public:
  // In the key of a heap that may be freed at any moment, which neither receives nor sends blocks by outbox.
  static constexpr std::uint32_t kExclusiveKeyBit = 1U << 30U;

  // Never null.
  static ThreadCache& current() { return *current_; }
  // For callers that may use the stacks only after a check of their own, which their fast paths are then spared. These
  // are closed until a slow path has made the check and vouches, and again whenever the thread changes heaps.
  static ThreadCache& for_operators() { return *for_operators_; }
  static void enable_for_operators() { for_operators_ = current_; }

  // Null sends the caller to the slow path.
  [[gnu::always_inline]] std::byte* try_allocate(std::size_t size) {
    if (size - 1 >= open_size_.load() || --countdown_ < 0) [[unlikely]] {
      return nullptr;
    }
    return pop(kClassTable[(size - 1) / kBlockAlignment]);
  }

  // False sends the caller to the slow path: there is no room, or the address is not the start of a block that can be
  // cached, or it is the block that was freed last.
  [[gnu::always_inline]] bool try_free(std::byte* block) {
    const PageTag* const tag = PageMap::tag_at(block);
    if (tag == nullptr) [[unlikely]] {
      return false;
    }
    const std::uint32_t open_key = open_key_.load();
    const std::uint32_t own_class = tag->key.load() - open_key;
    if (own_class > index_of(kLargestCachedClass)) [[unlikely]] {
      const std::uint32_t key = own_class + open_key;
      return open_key != 0 && key - 1 < kExclusiveKeyBit && tag->is_block_start(block, reciprocals_[class_in(key)]) &&
             push_remote(key, block);
    }
    const auto size_class = static_cast<SizeClass>(own_class);
    if (!tag->is_block_start(block, reciprocals_[size_class])) [[unlikely]] {
      return false;
    }
    return push(size_class, block);
  }

  // Whether a ThreadHeap, which this then is, may serve a call with no further thought.
  [[nodiscard]] bool is_open_for(std::size_t size) const { return size - 1 < largest_size_.load(); }
  [[nodiscard]] bool is_open_for_free() const { return open_key_.load() != 0; }
  // Whether these are the open stacks of an exclusive chunk, and a block that a stack could hold is not that chunk's.
  [[nodiscard]] bool excludes(const std::byte* block) const {
    const std::uint32_t open_key = open_key_.load();
    return (open_key & kExclusiveKeyBit) != 0 && PageMap::tag_at(block)->key.load() - open_key >= kOwnerKeyStep;
  }

 protected:
  static constexpr std::size_t kRemoteBatches = 4;

  // Its room is counted in parts, of which a block takes one or more. That bounds both its blocks and their bytes.
  struct RemoteBatch {
    static constexpr std::uint32_t kUnits = 255;
    static constexpr std::size_t kUnitSize = 512;

    SingleWriter<std::uint32_t> count;
    std::uint32_t units_left = 0;
    std::array<Slot, kUnits> blocks;
  };

  static constexpr auto kUnitsPerBlock = [] {
    PerClass<std::uint32_t> table{};
    for (SizeClass c = SizeClass::kSmallest; c <= kLargestCachedClass; c = next_class(c)) {
      table[c] = static_cast<std::uint32_t>(divide_up(class_size(c), RemoteBatch::kUnitSize));
    }
    return table;
  }();

  static SizeClass class_in(std::uint32_t key) { return static_cast<SizeClass>(key % kOwnerKeyStep); }
  RemoteBatch& remote_batch_for(std::uint32_t key) {
    return remote_batches_[key / kOwnerKeyStep % remote_batches_.size()];
  }

  std::byte* pop(SizeClass size_class) {
    Slot* const top = tops_[size_class].get() - 1;
    std::byte* const block = top->get();
    if (block != nullptr) [[likely]] {
      tops_[size_class].set(top);
    }
    return block;
  }

  bool push(SizeClass size_class, std::byte* block) {
    Slot* const top = tops_[size_class].get();
    if (top == ends_[size_class] || top[-1].get() == block) [[unlikely]] {
      return false;
    }
    top->set(block);
    tops_[size_class].set(top + 1);
    return true;
  }

  bool push_remote(std::uint32_t key, std::byte* block) {
    RemoteBatch& batch = remote_batch_for(key);
    const std::uint32_t units = kUnitsPerBlock[class_in(key)];
    if (batch.units_left < units) [[unlikely]] {
      return false;
    }
    batch.units_left -= units;
    const std::uint32_t count = batch.count.get();
    batch.blocks[count].set(block);
    batch.count.set(count + 1);
    return true;
  }

  static ThreadCache closed_;
  static constinit inline thread_local ThreadCache* current_ = &closed_;
  static constinit inline thread_local ThreadCache* for_operators_ = &closed_;

  Cell<std::size_t> largest_size_;        // 0 if closed
  Cell<std::size_t> open_size_;           // the same, up to kLargestTabledSize
  Cell<std::uint32_t> open_key_;          // the heap's OwnerKey, or 0
  std::int32_t countdown_ = 0;            // of allocations until the next look at the clock
  PerClass<SingleWriter<Slot*>> tops_{};  // below each stack's bottom is a null
  PerClass<Slot*> ends_{};
  PerClass<std::uint64_t> reciprocals_{};
  std::array<RemoteBatch, kRemoteBatches> remote_batches_;
};

}  // namespace spaces::heap
