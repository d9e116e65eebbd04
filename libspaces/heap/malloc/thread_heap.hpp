#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include "base/thread_token.hpp"
#include "heap/malloc/thread_cache.hpp"
#include "heap/spans/heap_chunk.hpp"
#include "shm/clock.hpp"

namespace spaces::heap {

// Calls counted while the option `stats` is on.
struct CallCounts {
  Cell<std::size_t> allocations;
  Cell<std::size_t> frees;
};

// A bit for each size class, set if an idle heap of the chunk may have a free block of that class.
struct IdleClasses : Cell<std::uint64_t> {
  static constexpr std::uint64_t kAll = ~std::uint64_t{0};
  static_assert(index_of(kLargestCachedClass) < 64);

  void set_all() {
    if (load() != kAll) store(kAll);
  }
};

// A heap with one thread's cache in front of it, and the slow paths that refill and flush that cache. It outlives its
// thread, and the next new thread inherits it.
//
// The spans are under the heap's lock, so whoever frees a block also returns it to its span, a batch at a time. Nothing
// ever waits in a queue for an owner who may be asleep. A span counts a cached block as live.
//
// Another thread can reclaim the cached blocks, as cache_reclaim.cpp describes.
class ThreadHeap : public ThreadCache, public Heap {
 public:
  ThreadHeap(HeapChunk& chunk, IdleClasses& idle, OwnerKey key);

  // The heap must be a MallocChunk's.
  static ThreadHeap& of(Heap& heap) { return static_cast<ThreadHeap&>(heap); }
  // The cache must be open.
  static ThreadHeap& of(ThreadCache& cache) { return static_cast<ThreadHeap&>(cache); }
  static void make_current(ThreadHeap* heap) {
    current_ = heap != nullptr ? heap : &closed_;
    for_operators_ = &closed_;
  }

  // Returns the class of the block at an address, or kNone if no cacheable block starts there.
  static SizeClass class_at(const std::byte* block);

  // Returns the blocks on one stack. Any thread that holds the heap's lock may call it.
  [[nodiscard]] std::span<const Slot> stack(SizeClass size_class) const;
  // Calls visit(block) for each remote free that is still in a batch. Any thread may call it.
  template <typename Visit>
  void for_each_remote_block(Visit visit) const {
    for (std::size_t index = 0; index < remote_batches_.size(); ++index) {
      const std::uint32_t count = remote_batches_[index].count.peek();
      for (std::uint32_t i = reclaimed_from_batches_[index].load(); i < count; ++i)
        visit(remote_batches_[index].blocks[i].peek());
    }
  }

  // The next group of functions is for any thread that holds the registry's lock.

  // Lets the fast paths allocate up to `largest_size`, and free if `freeing`, whenever the heap is not suspended.
  void allow_fast_paths(std::size_t largest_size, bool freeing);
  // Whether reclaim() would find any block.
  bool has_blocks_to_reclaim();
  // Closes the fast paths until the owner's next call.
  void suspend() { set_suspended(true); }
  [[nodiscard]] bool is_suspended() const { return is_suspended_.load(); }
  // Returns a suspended heap's cached blocks to their spans, unless the owner is in a call. Every thread must have
  // passed a memory barrier since suspend(). A block that was not live is stored in `bad`.
  void reclaim(std::byte*& bad);

  // Returns when the owner last read the clock.
  [[nodiscard]] shm::Duration last_tick() const { return shm::Duration(last_tick_.peek()); }
  // Clears the marks of a thread that has gone, perhaps in the middle of a call.
  void forget_owner() {
    is_in_call_.set(false);
    is_popping_.set(false);
  }

  // The remaining functions are for the thread that has the heap.

  // Pops a block, and refills the stack if it is empty. Null if the heap cannot grow.
  std::byte* allocate(SizeClass size_class) {
    std::byte* const block = --countdown_ >= 0 ? pop_unless_suspended(size_class) : nullptr;
    return block != nullptr ? block : allocate_slowly(size_class);
  }
  // Pops a block without refilling. Null if the stack is empty.
  std::byte* allocate_cached(SizeClass size_class) {
    const InCall in_call(*this);
    return pop(size_class);
  }
  // Reads the clock, and releases what has been cached for too long.
  void tick();

  // Caches a block, and makes room for it if need be. False if no cacheable block starts at the address, or if the
  // block is on top of its stack already.
  bool free(std::byte* block);

  // Returns every cached block to its span, and lets the stacks start small again.
  void drain();
  // Drops every cached block, because the heap's spans are about to be released. The caller holds the registry's lock.
  void forget_cached();

  // Set while no thread has the heap. Other heaps may then adopt its spans.
  Cell<bool> is_idle;
  IdleClasses& idle_classes;
  ThreadHeap* next_idle = nullptr;
  ThreadToken token;    // held by the thread that has the heap; guarded by the registry's lock
  Cell<int> thread_id;  // 0 until a call is counted
  PerClass<CallCounts> call_counts{};

 private:
  // Marks the owner's use of the cache outside the fast paths. An error handler may call malloc, so these can nest.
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
    Slot* storage = nullptr;  // a null, and then `depth` slots
    std::uint32_t depth = 0;
    std::uint32_t batch = 0;      // the size of the last refill
    std::uint16_t reclaimed = 0;  // bottom slots that were reclaimed; guarded by the heap's lock
    bool overflowed = false;      // whether it has been full since the last refill
  };

  // This function marks itself with is_popping_, which is cheaper than an InCall because it cannot nest.
  std::byte* pop_unless_suspended(SizeClass size_class) {
    is_popping_.set(true);
    std::atomic_signal_fence(std::memory_order_seq_cst);
    std::byte* const block = is_suspended() ? nullptr : pop(size_class);
    is_popping_.set(false);
    return block;
  }
  std::byte* allocate_slowly(SizeClass size_class);
  std::byte* refill(SizeClass size_class);
  bool adopt_idle_span(SizeClass size_class);
  void overflow(SizeClass size_class, std::byte* block);
  void set_depth(SizeClass size_class, std::size_t depth);
  void spill(SizeClass size_class, std::size_t count);
  void free_remote(std::uint32_t key, std::byte* block);
  static void flush(RemoteBatch& batch);
  [[nodiscard]] std::size_t reclaimable(SizeClass size_class) const;
  void set_suspended(bool suspended);
  [[gnu::cold]] void resume();

  PerClass<Stack> stacks_{};
  std::size_t stack_bytes_ = 0;  // the bytes that the stacks would hold if all were full
  std::int32_t tick_period_ = 0;
  SingleWriter<bool> is_in_call_;
  SingleWriter<bool> is_popping_;
  Cell<bool> is_suspended_;
  bool allows_free_ = false;
  std::size_t allowed_size_ = 0;
  std::array<Cell<std::uint32_t>, kRemoteBatches> reclaimed_from_batches_{};  // front slots that were reclaimed
  SingleWriter<shm::Duration::rep> last_tick_;
  shm::Duration last_drain_{};
};

// Frees blocks of any thread heaps, taking each heap's lock once. A block that is not live is stored in `bad`.
void return_to_spans(std::span<Slot> blocks, std::byte*& bad);
// Reports a double free. That aborts or calls the error handler, so the caller must hold no lock.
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
