#pragma once

#include <cstddef>
#include <optional>

#include "base/chunk.hpp"
#include "heap/spans/heap.hpp"
#include "heap/spans/user_lock.hpp"

namespace spaces::heap {

// Beyond this size, a block that is to be zeroed or to grow gets pages of its own. Those are often known to be zero,
// and can often grow where they are.
inline constexpr std::size_t kWorthOwnPages = 64 * kKiB;

// A chunk of private memory: one or more heaps under the same limits. A subclass decides which heap serves a thread,
// and what is cached in front of the heaps.
class HeapChunk : public Chunk {
 public:
  // Null if the chunk is another engine's.
  static HeapChunk* from(Chunk& chunk) {
    const bool is_heap = chunk.engine() == Engine::kPrivate || chunk.engine() == Engine::kMalloc;
    return is_heap ? static_cast<HeapChunk*>(&chunk) : nullptr;
  }
  // Returns the chunk with a block, live or free, that starts exactly at the address, or null. Takes no lock.
  static HeapChunk* with_block_at(const std::byte* address) {
    const Span* const span = PageMap::span_at(address);
    const Heap* const owner = span != nullptr ? span->owner.load() : nullptr;
    return owner != nullptr && span->index_at(address) ? &owner->chunk() : nullptr;
  }
  // Returns the chunk whose spans hold the address, or null. Takes the page pool's lock.
  static HeapChunk* around(const std::byte* address);

  Block free(std::byte* pointer, BlockKind kind) override;
  Block find(const std::byte* pointer) override;
  std::optional<std::size_t> resize_in_place(const Block& block, const Request& request) override;
  std::optional<Block> next_block(const std::byte* previous) override;
  [[nodiscard]] ChunkFlags flags() const override { return {flags_.load()}; }
  std::size_t footprint() override { return limits_.footprint.load(); }
  SpacesChunkStats stats() override;
  bool check(Fault& fault) override;
  [[nodiscard]] std::size_t setting(Setting setting) const override;
  [[nodiscard]] SpacesBlockType live_types() const override;
  bool change(Setting setting, std::size_t value, Fault& fault) override;
  std::size_t shrink() override;
  LockResult lock() override;
  bool unlock() override;
  [[nodiscard]] unsigned lock_depth() const override { return user_lock_.depth(); }

  // Resizes a live block that is a span of its own, without copying. An external one may move. Null on failure.
  std::byte* resize_pages(std::byte* block, std::size_t size, bool may_move);

  // Gives the page pool what threads have cached, and every empty span.
  void release_unused(Floor floor = Floor::kKept);

  // A heap calls this about once in each release_delay, so that its chunk can give back what has gone unused.
  virtual void release_aged(shm::Duration /*now*/) {}

  [[nodiscard]] Heap* first_heap() const { return heaps_.load(); }
  ChunkLimits& limits() { return limits_; }
  [[nodiscard]] bool is_serialized() const { return flags().has(SPACES_CHUNK_SERIALIZE); }

  // Calls visit(heap) with each heap's lock held in turn.
  template <typename Visit>
  void for_each_heap(Visit visit) {
    for (Heap* heap = first_heap(); heap != nullptr; heap = heap->next_in_chunk.load()) {
      const Lock lock(heap->mutex(), is_serialized());
      visit(*heap);
    }
  }

 protected:
  constexpr explicit HeapChunk(Engine engine) : Chunk(engine) {}
  ~HeapChunk() = default;

  // Whether a block that its heap counts as live has been freed into a cache. The heap's lock is held.
  virtual bool is_cached(const Span& /*span*/, const std::byte* /*block*/) { return false; }
  // Returns to the heaps what threads have cached.
  virtual void drain_caches() {}
  // Drops the state of the threads that a forked child lacks. It runs before the child can start another thread.
  virtual void forget_other_threads() { user_lock_.forget_other_threads(); }

  // Adds a heap, which stays for as long as the chunk. If the chunk is serialized, the caller holds the registry's
  // lock.
  void add_heap(Heap& heap);
  void set_flags(ChunkFlags flags);
  UserLock& user_lock() { return user_lock_; }

  // Returns the size class and the block size that serve a request.
  [[nodiscard]] BlockLayout layout_for(const Request& request) const;
  // Serves any request from `heap`, under its lock, and zeroes the block if asked. Before it fails, it tries the other
  // heaps and releases unused memory.
  std::byte* allocate_from(Heap& heap, const Request& request, Refusal& refusal);
  std::size_t preallocate_in(Heap& heap, std::size_t bytes, BlockKind kind, Fault& fault);
  // Counts a failed allocation, and describes it in `fault`.
  void refuse(const Request& request, Refusal refusal, Fault& fault);
  void release_empty_spans(Floor floor = Floor::kKept);

 private:
  friend class ChunkRegistry;

  // Whose spans a look-up accepts. An exclusive chunk may move its spans to the default chunk just after a caller has
  // traced a block to it, so the malloc chunks accept each other's spans.
  enum class Reach : std::uint8_t { kOwnSpans, kAllMallocChunks };

  struct Allocation {
    std::byte* block = nullptr;
    std::size_t dirty_size = 0;
  };

  Allocation allocate_once(Heap& heap, const Request& request, Refusal& refusal);
  Allocation allocate_without_growing(const Request& request);
  bool change_block_size(std::size_t size, Fault& fault);
  // Calls visit(heap, span) under the lock of the heap of this chunk whose span holds the address, if there is one.
  template <typename Visit>
  void with_span_around(const std::byte* address, Visit visit, Reach reach = Reach::kAllMallocChunks);
  Block describe_block(const Span& span, std::size_t index);
  Block classify(const Span& span, const std::byte* address);
  const std::byte* span_after(const std::byte* address);

  Cell<unsigned> flags_;
  UserLock user_lock_;
  Cell<Heap*> heaps_;
  ChunkLimits limits_;
  Cell<std::size_t> refusals_;
  Links<HeapChunk> registry_links_;
};

}  // namespace spaces::heap
