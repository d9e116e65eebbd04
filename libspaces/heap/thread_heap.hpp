#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "heap/heap.hpp"
#include "shm/clock.hpp"

namespace spaces::heap {

// Larger blocks are never on a stack.
inline constexpr std::size_t kLargestCachedSize = kMiB;
inline constexpr SizeClass kLargestCachedClass = class_for(kLargestCachedSize);

// The fast paths of malloc: for each size class, a stack of free blocks from the thread's own spans. Neither path
// touches a block, takes a lock or uses an atomic instruction.
//
// All zeros serves nothing, so both paths fall through for a thread that has no heap. Any thread can close the paths of
// another in the same way. That is the one door to everything else: counting, zeroing, locking, a debug heap.
class BlockStacks {
 public:
  // Never null.
  static BlockStacks& current() { return *current_; }

  // Null sends the caller to the slow path.
  std::byte* try_allocate(std::size_t size) {
    if (size - 1 >= open_size_.load() || --countdown_ < 0) [[unlikely]] {
      return nullptr;
    }
    return pop(kClassTable[(size - 1) / kBlockAlignment]);
  }

  // False sends the caller to the slow path: the stack is full, or the address is not the start of one of this thread's
  // blocks, or it is the block that was freed last.
  bool try_free(std::byte* block) {
    const Label* const label = PageMap::label_at(block);
    if (label == nullptr) [[unlikely]] {
      return false;
    }
    const std::uint32_t own_class = label->key.load() - open_key_.load();
    if (own_class > index_of(kLargestCachedClass)) [[unlikely]] {
      return false;
    }
    const auto size_class = static_cast<SizeClass>(own_class);
    return label->is_block_start(block, reciprocals_[size_class]) && push(size_class, block);
  }

  // Whether a ThreadHeap, which this then is, may serve a call with no further thought.
  [[nodiscard]] bool is_open_for(std::size_t size) const { return size - 1 < largest_size_.load(); }
  [[nodiscard]] bool is_open_for_free() const { return open_key_.load() != 0; }

 protected:
  std::byte* pop(SizeClass size_class) {
    Slot* const top = tops_[size_class].load() - 1;
    std::byte* const block = top->load();
    if (block != nullptr) [[likely]] {
      tops_[size_class].store(top);
    }
    return block;
  }

  bool push(SizeClass size_class, std::byte* block) {
    Slot* const top = tops_[size_class].load();
    if (top == limits_[size_class] || top[-1].load() == block) [[unlikely]] {
      return false;
    }
    top->store(block);
    tops_[size_class].store(top + 1);
    return true;
  }

  static BlockStacks closed_;
  static constinit inline thread_local BlockStacks* current_ = &closed_;

  Cell<std::size_t> largest_size_;  // 0 if closed
  Cell<std::size_t> open_size_;     // the same, up to kLargestTabledSize
  Cell<std::uint32_t> open_key_;    // the heap's OwnerKey, or 0
  std::int32_t countdown_ = 0;      // of allocations until the next look at the clock
  PerClass<Cell<Slot*>> tops_{};    // below each stack's bottom is a null
  PerClass<Slot*> limits_{};
  PerClass<std::uint64_t> reciprocals_{};
};

// Calls counted while the option `stats` is on.
struct Tally {
  Cell<std::size_t> allocations;
  Cell<std::size_t> frees;
};

// A heap, the stacks that one thread keeps above it, and that thread's outboxes for other heaps' blocks. It outlives
// its thread, and the next new thread inherits it.
//
// The spans are under the heap's lock, so whoever frees a block also returns it to its span, a batch at a time. Nothing
// ever waits in a queue for an owner who may be asleep. A block on a stack or in an outbox is live to its span.
class ThreadHeap : public BlockStacks, public Heap {
 public:
  // In the key of a heap that may be freed at any moment, whose blocks must not linger in an outbox.
  static constexpr std::uint32_t kExclusiveKeyBit = 1U << 30U;

  ThreadHeap(HeapChunk& chunk, Terms& terms, OwnerKey key);

  // For a heap of a MallocChunk.
  static ThreadHeap& of(Heap& heap) { return static_cast<ThreadHeap&>(heap); }
  // For stacks that are open.
  static ThreadHeap& of(BlockStacks& stacks) { return static_cast<ThreadHeap&>(stacks); }
  static void make_current(ThreadHeap* heap) { current_ = heap != nullptr ? heap : &closed_; }

  // The class of the block at an address, or kNone if no stack could hold it.
  static SizeClass class_at(const std::byte* block);

  // Any thread may call these three; stack() with the heap's lock held.
  void set_open(std::size_t largest_size, bool freeing);
  [[nodiscard]] std::span<const Slot> stack(SizeClass size_class) const;
  template <typename Visit>
  void for_each_in_outboxes(Visit visit) const {
    for (const Outbox& outbox : outboxes_) {
      for (const Slot& slot : std::span(outbox.blocks).first(outbox.count.load())) visit(slot.load());
    }
  }

  // The rest is for the thread that has the heap.

  // Null if the heap cannot grow.
  std::byte* allocate(SizeClass size_class) {
    if (--countdown_ < 0) tick();
    std::byte* const block = pop(size_class);
    return block != nullptr ? block : refill(size_class);
  }
  using BlockStacks::pop;
  // Looks at the clock, and lets go of what has been cached for too long.
  void tick();

  // False if no stack could hold the block, or if it is the one that was freed last.
  bool free(std::byte* block);

  // Returns every cached block to its span, and lets the stacks start small again.
  void drain();
  // Drops every cached block, for a heap whose spans are about to go.
  void forget_cached();

  // Nobody has it: others may take its spans.
  Cell<bool> is_idle;
  ThreadHeap* next_idle = nullptr;
  Cell<int> thread_id;  // 0 until a call is counted
  PerClass<Tally> tallies{};

 private:
  struct Stack {
    Slot* storage = nullptr;  // the null, then `depth` slots
    std::uint32_t depth = 0;
    std::uint32_t batch = 0;  // of the last refill
    bool overflowed = false;  // since the last refill
  };

  struct Outbox {
    Cell<std::uint32_t> count;
    std::uint32_t bytes = 0;
    std::array<Slot, 127> blocks;
  };

  std::byte* refill(SizeClass size_class);
  void overflow(SizeClass size_class, std::byte* block);
  void set_depth(SizeClass size_class, std::size_t depth);
  void spill(SizeClass size_class, std::size_t count);
  void post(std::uint32_t key, std::byte* block);
  static void send(Outbox& outbox);

  PerClass<Stack> stacks_{};
  std::size_t stack_bytes_ = 0;  // if all were full
  std::int32_t tick_period_ = 0;
  shm::Duration last_tick_{};
  shm::Duration last_drain_{};
  std::array<Outbox, 4> outboxes_{};
};

// Frees blocks of any thread heaps, taking each one's lock once. Aborts, or reports, if one is not live.
void return_to_spans(std::span<Slot> blocks);

}  // namespace spaces::heap
