#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include "base/thread_token.hpp"
#include "heap/malloc/thread_cache.hpp"
#include "heap/spans/heap.hpp"
#include "shm/clock.hpp"

namespace spaces::heap {

// Calls counted while the option `stats` is on.
struct CallCounts {
  Cell<std::size_t> allocations;
  Cell<std::size_t> frees;
};

// A heap, the stacks that one thread keeps above it, and that thread's outboxes for other heaps' blocks. It outlives
// its thread, and the next new thread inherits it.
//
// The spans are under the heap's lock, so whoever frees a block also returns it to its span, a batch at a time. Nothing
// ever waits in a queue for an owner who may be asleep. A block on a stack or in an outbox is live to its span.
//
// Another thread can reclaim the cached blocks, as cache_reclaim.cpp describes.
class ThreadHeap : public ThreadCache, public Heap {
 public:
  ThreadHeap(HeapChunk& chunk, ChunkLimits& limits, OwnerKey key);

  // For a heap of a MallocChunk.
  static ThreadHeap& of(Heap& heap) { return static_cast<ThreadHeap&>(heap); }
  // For stacks that are open.
  static ThreadHeap& of(ThreadCache& cache) { return static_cast<ThreadHeap&>(cache); }
  static void make_current(ThreadHeap* heap) {
    current_ = heap != nullptr ? heap : &closed_;
    for_operators_ = &closed_;
  }

  // The class of the block at an address, or kNone if no stack could hold it.
  static SizeClass class_at(const std::byte* block);

  // Any thread may call these three; stack() with the heap's lock held.
  void set_open(std::size_t largest_size, bool freeing);
  [[nodiscard]] std::span<const Slot> stack(SizeClass size_class) const;
  template <typename Visit>
  void for_each_remote_block(Visit visit) const {
    for (std::size_t index = 0; index < remote_batches_.size(); ++index) {
      const std::uint32_t count = remote_batches_[index].count.peek();
      for (std::uint32_t i = reclaimed_from_batches_[index].load(); i < count; ++i)
        visit(remote_batches_[index].blocks[i].peek());
    }
  }

  // These four are for any thread that holds the roster's lock.

  // Whether it is worth suspending.
  bool has_blocks_to_reclaim();
  // Closes the fast paths until the owner's next call.
  void suspend();
  [[nodiscard]] bool is_suspended() const { return is_suspended_.load(); }
  // Returns a suspended heap's cached blocks to their spans, unless the owner is in a call. Every thread has passed a
  // memory barrier since suspend(). A block that was not live is left in `bad`.
  void reclaim(std::byte*& bad);

  // When its owner last looked at the clock.
  [[nodiscard]] shm::Duration last_tick() const { return shm::Duration(last_tick_.peek()); }
  // For a heap whose thread has gone, perhaps in the middle of a call.
  void forget_owner() {
    is_in_call_.set(false);
    is_popping_.set(false);
  }

  // The rest is for the thread that has the heap.

  // Null if the heap cannot grow.
  std::byte* allocate(SizeClass size_class) {
    std::byte* const block = --countdown_ >= 0 ? pop_unless_suspended(size_class) : nullptr;
    return block != nullptr ? block : allocate_slowly(size_class);
  }
  // Null if the stack is empty.
  std::byte* allocate_cached(SizeClass size_class) {
    const InCall in_call(*this);
    return pop(size_class);
  }
  // Looks at the clock, and lets go of what has been cached for too long.
  void tick();

  // False if no stack could hold the block, or if it is the one that was freed last.
  bool free(std::byte* block);

  // Returns every cached block to its span, and lets the stacks start small again.
  void drain();
  // Drops every cached block, for a heap whose spans are about to go. The caller holds the roster's lock.
  void forget_cached();

  // Nobody has it: others may take its spans.
  Cell<bool> is_idle;
  ThreadHeap* next_idle = nullptr;
  ThreadToken token;    // held by the thread that has it; under the roster's lock
  Cell<int> thread_id;  // 0 until a call is counted
  PerClass<CallCounts> call_counts{};

 private:
  // Marks the owner's use of the stacks and outboxes outside the fast paths. An error handler may call malloc, so these
  // can nest.
  class [[nodiscard]] InCall {
   public:
    explicit InCall(ThreadHeap& heap) : heap_(heap), was_in_call_(heap.is_in_call_.get()) {
      heap.is_in_call_.set(true);
      std::atomic_signal_fence(std::memory_order_seq_cst);  // the reclaiming thread supplies the processor's fence
      if (heap.is_suspended()) [[unlikely]] {
        heap.resume();
      }
    }
    ~InCall() { heap_.is_in_call_.set(was_in_call_); }
    InCall(const InCall&) = delete;
    InCall& operator=(const InCall&) = delete;

   private:
    ThreadHeap& heap_;
    bool was_in_call_;
  };

  struct Stack {
    Slot* storage = nullptr;  // the null, then `depth` slots
    std::uint32_t depth = 0;
    std::uint32_t batch = 0;      // of the last refill
    std::uint16_t reclaimed = 0;  // slots at the bottom whose blocks are gone; under the heap's lock
    bool overflowed = false;      // since the last refill
  };

  // This has a flag of its own, which is cheaper than an InCall because it cannot nest.
  std::byte* pop_unless_suspended(SizeClass size_class) {
    is_popping_.set(true);
    std::atomic_signal_fence(std::memory_order_seq_cst);
    std::byte* const block = is_suspended() ? nullptr : pop(size_class);
    is_popping_.set(false);
    return block;
  }
  std::byte* allocate_slowly(SizeClass size_class);
  std::byte* refill(SizeClass size_class);
  void overflow(SizeClass size_class, std::byte* block);
  void set_depth(SizeClass size_class, std::size_t depth);
  void spill(SizeClass size_class, std::size_t count);
  void free_remote(std::uint32_t key, std::byte* block);
  static void flush(RemoteBatch& batch);
  [[nodiscard]] std::size_t reclaimable(SizeClass size_class) const;
  [[gnu::cold]] void resume();

  PerClass<Stack> stacks_{};
  std::size_t stack_bytes_ = 0;  // if all were full
  std::int32_t tick_period_ = 0;
  SingleWriter<bool> is_in_call_;
  SingleWriter<bool> is_popping_;
  Cell<bool> is_suspended_;
  std::array<Cell<std::uint32_t>, kRemoteBatches>
      reclaimed_from_batches_{};  // slots at the front whose blocks are gone
  SingleWriter<shm::Duration::rep> last_tick_;
  shm::Duration last_drain_{};
};

// Frees blocks of any thread heaps, taking each one's lock once. One that is not live is left in `bad`.
void return_to_spans(std::span<Slot> blocks, std::byte*& bad);
// Aborts, or calls the error handler, so the caller holds no lock.
[[gnu::cold]] void report_double_free(std::byte* block);

inline void return_to_spans(std::span<Slot> blocks) {
  std::byte* bad = nullptr;
  return_to_spans(blocks, bad);
  if (bad != nullptr) report_double_free(bad);
}

inline void return_to_span(std::byte* block) {
  Slot alone(block);
  return_to_spans({&alone, 1});
}

}  // namespace spaces::heap
