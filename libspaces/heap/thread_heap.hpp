#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "heap/block_stacks.hpp"
#include "heap/heap.hpp"
#include "shm/clock.hpp"

namespace spaces::heap {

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
  ThreadHeap(HeapChunk& chunk, Terms& terms, OwnerKey key);

  // For a heap of a MallocChunk.
  static ThreadHeap& of(Heap& heap) { return static_cast<ThreadHeap&>(heap); }
  // For stacks that are open.
  static ThreadHeap& of(BlockStacks& stacks) { return static_cast<ThreadHeap&>(stacks); }
  static void make_current(ThreadHeap* heap) {
    current_ = heap != nullptr ? heap : &closed_;
    vouched_ = &closed_;
  }

  // The class of the block at an address, or kNone if no stack could hold it.
  static SizeClass class_at(const std::byte* block);

  // Any thread may call these three; stack() with the heap's lock held.
  void set_open(std::size_t largest_size, bool freeing);
  [[nodiscard]] std::span<const Slot> stack(SizeClass size_class) const;
  template <typename Visit>
  void for_each_in_outboxes(Visit visit) const {
    for (const Outbox& outbox : outboxes_) {
      for (const Slot& slot : std::span(outbox.blocks).first(outbox.count.peek())) visit(slot.peek());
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

  std::byte* refill(SizeClass size_class);
  void overflow(SizeClass size_class, std::byte* block);
  void set_depth(SizeClass size_class, std::size_t depth);
  void spill(SizeClass size_class, std::size_t count);
  void free_foreign(std::uint32_t key, std::byte* block);
  static void send(Outbox& outbox);

  PerClass<Stack> stacks_{};
  std::size_t stack_bytes_ = 0;  // if all were full
  std::int32_t tick_period_ = 0;
  shm::Duration last_tick_{};
  shm::Duration last_drain_{};
};

// Frees blocks of any thread heaps, taking each one's lock once. Aborts, or reports, if one is not live.
void return_to_spans(std::span<Slot> blocks);

inline void return_to_span(std::byte* block) {
  Slot alone(block);
  return_to_spans({&alone, 1});
}

}  // namespace spaces::heap
