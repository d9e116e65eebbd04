#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>

#include "heap/spans/heap.hpp"

namespace spaces::heap {

// A thread never caches a block that is larger than this.
inline constexpr std::size_t kLargestCachedSize = kMiB;
inline constexpr SizeClass kLargestCachedClass = class_for(kLargestCachedSize);

// The thread cache, which has the fast paths of malloc and free. For each size class it has a stack of free blocks from
// the thread's own spans. A few batches collect remote frees, which are frees of other threads' blocks. Neither path
// touches a block, takes a lock or uses an atomic instruction.
//
// A cache that is all zeros is closed: both paths fail, and the caller takes the slow path. A thread that has no heap
// has such a cache, and any thread can close the cache of another. Counting, zeroing, locking and the debug heap all
// work by closing it, so the fast paths need no test for them.
class ThreadCache {
 public:
  // This bit is set in the key of an exclusive chunk's heap. Such a heap may be freed at any moment, so it takes no
  // part in batches of remote frees.
  static constexpr std::uint32_t kExclusiveKeyBit = 1U << 30U;

  // Returns the calling thread's cache, which is a closed one if the thread has no heap.
  static ThreadCache& current() { return *current_; }
  // Returns the cache for those forms of operator new and delete that must defer to a program's own operators. It is a
  // closed one until a slow path has found that the program has none, and again whenever the thread changes heaps. So
  // their fast paths need not check.
  static ThreadCache& for_operators() { return *for_operators_; }
  // Makes for_operators() return the current cache.
  static void enable_for_operators() { for_operators_ = current_; }

  // Pops a block. Null sends the caller to the slow path.
  [[gnu::always_inline]] std::byte* try_allocate(std::size_t size) {
    if (size - 1 >= open_size_.load() || --countdown_ < 0) [[unlikely]] {
      return nullptr;
    }
    return pop(kClassTable[(size - 1) / kBlockAlignment]);
  }

  // Pushes a block onto its stack, or onto a batch of remote frees. False sends the caller to the slow path: there is
  // no room, or no cacheable block starts at the address, or the block is on top of its stack already, which is a
  // double free.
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

  // Whether the cache may serve this size. A cache that is open is always part of a ThreadHeap.
  [[nodiscard]] bool is_open_for(std::size_t size) const { return size - 1 < largest_size_.load(); }
  [[nodiscard]] bool is_open_for_free() const { return open_key_.load() != 0; }
  // Whether this is the open cache of an exclusive chunk, and the block, which must be cacheable, is another chunk's.
  [[nodiscard]] bool excludes(const std::byte* block) const {
    const std::uint32_t open_key = open_key_.load();
    return (open_key & kExclusiveKeyBit) != 0 && PageMap::tag_at(block)->key.load() - open_key >= kOwnerKeyStep;
  }

 protected:
  static constexpr std::size_t kRemoteBatches = 4;

  // A batch of other threads' blocks that wait to be returned to their spans. Its room is counted in units, of which a
  // block takes one or more. That bounds both the number of its blocks and their bytes.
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

  Cell<std::size_t> largest_size_;        // the largest size that may be allocated; 0 if closed
  Cell<std::size_t> open_size_;           // largest_size_, but at most kLargestTabledSize
  Cell<std::uint32_t> open_key_;          // the heap's OwnerKey; 0 if closed
  std::int32_t countdown_ = 0;            // allocations left until the clock is next read
  PerClass<SingleWriter<Slot*>> tops_{};  // each stack has a null below its bottom
  PerClass<Slot*> ends_{};
  PerClass<std::uint64_t> reciprocals_{};
  std::array<RemoteBatch, kRemoteBatches> remote_batches_;
};

}  // namespace spaces::heap
