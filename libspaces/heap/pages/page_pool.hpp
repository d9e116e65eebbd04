#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "base/fork.hpp"
#include "base/options.hpp"
#include "heap/pages/huge_pages.hpp"
#include "heap/pages/run_table.hpp"
#include "heap/pages/span_cache.hpp"
#include "shm/clock.hpp"

namespace spaces::heap {

// Why an allocation failed.
enum class Refusal : std::uint8_t {
  kNoMemory,
  kTooBig,
  kHeapLimit,
  kCeiling,
  kNoGrow,
  kNoExternal,
  kCannotLock,
  kNotResident
};

// Whether memory that has been unused for this long should go back to the system.
inline bool exceeds_release_delay(shm::Duration time) {
  const auto milliseconds = std::chrono::duration_cast<std::chrono::milliseconds>(time).count();
  return milliseconds >= 0 && static_cast<std::size_t>(milliseconds) >= Options::get(Option::kReleaseDelay);
}

// The page heap of the process: runs of pages for every heap, and the allocator's own metadata. It takes memory from
// the system, keeps what is freed for reuse, and gives back what has been unused for `release_delay`.
//
//   total = spans in use + committed free runs + metadata;  total <= heap_limit, unless that was lowered
class PagePool {
 public:
  // The unit of spaces_process_set_page_cache_size.
  static constexpr std::size_t kCachedPage = 64 * kKiB;
  static constexpr std::size_t kMostCachedPages = 64;

  struct SpanRequest {
    std::size_t size;  // whole pages
    std::size_t alignment = kPage;
    std::size_t blocks = 1;  // how many bits its bitmap needs
    bool is_external = false;
    bool is_zeroed = false;  // the program asked for one block of zeros, and may touch little of it
  };
  struct Totals {
    std::size_t total;
    std::size_t free;
    std::size_t external;
    std::size_t external_blocks;
    std::size_t peak;
  };

  static PagePool& instance() { return instance_; }

  // Returns a span with no owner and no blocks, or null on failure. An external span may be longer than requested.
  Span* allocate(const SpanRequest& wanted, Refusal& refusal);
  // Takes back spans that have no owner and are not registered in the page map.
  void free(HeapSpanList spans);
  // Takes back the spans and the metadata of a destroyed chunk. It caches short spans, since the next chunk is likely
  // to need the same.
  void free_chunk(HeapSpanList spans, std::span<std::byte> record);
  // Splits the requested pages off the front of a span that has no owner and is not registered. `whole` ceases to exist
  // if no page is left. Null on failure.
  Span* split(Span& whole, const SpanRequest& wanted);
  // Changes the length of a span with one block. Only an external span ever moves. False on failure.
  bool resize(Span& span, std::size_t size, bool may_move);

  // Returns uninitialised memory for a record of up to MetadataAllocator::kLargest bytes, aligned to a cache line. Null
  // on failure.
  std::byte* allocate_metadata(std::size_t size, Refusal& refusal);
  void free_metadata(std::byte* record, std::size_t size);

  // Gives the system the free memory that has been unused for `release_delay`. It is cheap when there is nothing to do.
  void age(shm::Duration now);
  // Gives free memory to the system until `kept` bytes are left, and returns how many it gave.
  std::size_t trim(std::size_t kept);
  // Gives all free memory to the system, and unmaps its addresses.
  void unmap_free_runs();

  // Sets a limit: freed runs of `pages` times kCachedPage are not kept while the pool has more than `bytes` free.
  // Returns the previous limit.
  std::size_t set_page_cache(std::size_t pages, std::size_t bytes);
  bool set_mapper(const SpacesMapper* mapper);
  Totals totals();

  // Returns the owner of the span that holds an address, or null.
  Heap* owner_around(const std::byte* address);
  // Steps from the span that starts at `address` to the next. The owner is null for a free run, and both are null where
  // no span starts.
  struct Step {
    Heap* owner;
    const std::byte* next;
  };
  Step step_from(const std::byte* address);

  ForkSafeMutex& mutex() { return mutex_; }

 private:
  [[nodiscard]] std::size_t total() const;
  [[nodiscard]] bool is_within_limit(std::size_t more) const;
  bool make_room(std::size_t more, Refusal& refusal);

  bool allocate_from_runs(const SpanRequest& wanted, Span& span, Refusal& refusal);
  bool map_external(const SpanRequest& wanted, Span& span, Refusal& refusal);
  Span* replenish(std::size_t size, const SpanRequest& wanted, Refusal& refusal);
  bool release_to_fit(std::size_t size);
  Span* commit_new(std::size_t size, const SpanRequest& wanted);
  Span* commit(Span& returned, std::size_t size, const SpanRequest& wanted);
  void prefault_around(std::span<std::byte> range, std::size_t block_size);
  Span* reserve(std::size_t size);
  // Of a reservation, only the ends have entries in the page map.
  enum class Entries : std::uint8_t { kAll, kEnds };
  static bool describe_mapping(const system::Mapping& mapping, Span& span, Entries entries = Entries::kAll);

  void add_in_use(Span& span);
  void remove_in_use(Span& span);
  void drain_span_cache();
  void keep_or_release(Span& run);
  bool grow_in_place(Span& span, std::size_t size);
  bool remap(Span& span, std::size_t size, bool may_move);

  void age_locked(shm::Duration now);
  std::size_t release_down_to(std::size_t kept);
  void release(Span& run);
  bool unmap(Span& run);
  void unmap_returned();

  static PagePool instance_;

  ForkSafeMutex mutex_;
  std::size_t in_use_ = 0;
  std::size_t unused_ = 0;  // the least committed free memory at any time in this period
  shm::Duration last_use_{};
  std::size_t peak_ = 0;
  SpanCache span_cache_;
  RunTable runs_;
  MetadataAllocator metadata_;
  HugePages huge_pages_;
  std::size_t reserved_ = 0;
  std::size_t external_ = 0;
  std::size_t external_blocks_ = 0;
  // PTRDIFF_MAX less each limit of set_page_cache, so that zeroed memory means no limit.
  std::array<std::size_t, kMostCachedPages + 1> page_cache_shortfall_{};
  alignas(kCacheLine) Cell<shm::Duration> period_start_;
};

}  // namespace spaces::heap
