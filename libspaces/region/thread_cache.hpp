#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "region/marks.hpp"
#include "region/tables.hpp"
#include "spaces.h"

namespace spaces::region {

// A block that was free when last seen. It owns nothing, so a thread that dies, stops or idles strands no memory.
struct Hint {
  StateCell* state;
  std::byte* block;
};

// One thread's hints for one region, and all that the fast paths need to know of that region.
//
// All zeros is a cache that serves nothing: both fast paths fall through it. That is what a forked child finds, since
// caches are wiped on fork, and what a region leaves behind when it is destroyed.
class ThreadCache {
 public:
  static constexpr std::size_t kHintsPerClass = 126;

  // Where the next refill of a class starts.
  struct Cursor {
    PageIndex page;
    std::uint32_t index = 0;
  };

  // The cache that this thread used last. Never null.
  static ThreadCache& current() { return *current_; }
  // This thread's cache for a region, which becomes current. It may be bound to another. Null if there is no memory.
  static ThreadCache* select(SpacesChunk handle);
  // Makes every thread's cache forget a region.
  static void unbind_all(SpacesChunk handle);

  [[nodiscard]] bool is_bound_to(SpacesChunk handle) const { return handle_.load() == handle; }
  void bind(SpacesChunk handle, const Tables& tables);
  // Opens the fast paths for `client`, and drops the hints if the region's epoch has moved.
  void open(ClientId client);

  // Null sends the caller to Region::allocate.
  std::byte* try_allocate(SpacesChunk handle, std::size_t size) {
    if (!is_bound_to(handle) || size - 1 >= largest_size_.load() || !gate_is_open()) [[unlikely]] {
      return nullptr;
    }
    return pop(class_for(size), live_);
  }

  // False sends the caller to Region::free: the block is another chunk's, or huge, or not a live block at all.
  bool try_free(std::byte* block) {
    const std::size_t offset = address_bits(block) - address_bits(pages_);
    if (offset >= pages_size_.load() || !gate_is_open()) [[unlikely]] {
      return false;
    }
    const PageDescriptor descriptor = entries_[offset >> page_shift_].descriptor.load();
    const SizeClass size_class = descriptor.size_class;
    ClassCache& cache = classes_[size_class];
    const std::size_t page = (offset >> page_shift_) - descriptor.pages_from_first;
    // One multiplication gives the block's index in the high half, and a small low half only if nothing is left over.
    const Wide product = Wide{offset - (page << page_shift_)} * cache.reciprocal;
    if (static_cast<std::uint64_t>(product) >= cache.reciprocal) [[unlikely]] {
      return false;
    }
    StateCell& state = cache.rows[page * cache.row_length + static_cast<std::size_t>(product >> 64U)];
    if (!state.load().is_live()) [[unlikely]] {
      return false;
    }
    state.store(StateWord::free(size_class));

    const SlabTag tag = entries_[page].tag.load();
    // A hint in another thread's slab would make the two fight over its lines.
    if (tag.owner() == owner_ && cache.top != cache.limit) [[likely]] {
      *cache.top++ = {&state, block};
    }
    return tag.marks() == SlabTag::kBothMarks || mark(page, size_class);
  }

  // Takes the block of the latest hint that still holds. Null if none does.
  std::byte* pop(SizeClass size_class, StateWord live) {
    ClassCache& cache = classes_[size_class];
    while (cache.top != cache.bottom) [[likely]] {
      const Hint hint = *--cache.top;
      if (hint.state->replace(StateWord::free(size_class), live)) [[likely]] {
        return hint.block;
      }
    }
    return nullptr;
  }

  // Fills an empty stack with hints from a slab's words, from `index` on, and moves the cursor past them. False if it
  // saw no free block.
  bool gather(const Slab& slab, std::uint32_t index);

  [[nodiscard]] Cursor cursor(SizeClass size_class) const { return classes_[size_class].cursor; }
  [[nodiscard]] Owner owner() const { return owner_; }

 private:
  __extension__ using Wide = unsigned __int128;

  struct alignas(kCacheLine) ClassCache {
    Hint* top;
    Hint* bottom;
    Hint* limit;
    std::uint64_t reciprocal;  // 2^64 / size, rounded up; 0 for a class that the fast path does not free
    StateCell* rows;
    std::size_t row_length;
    Cursor cursor;
  };

  struct ThreadsCaches;

  [[nodiscard]] bool gate_is_open() const { return gate_->load() == open_gate_; }
  // Returns true, so that the fast path can end in a jump to it.
  bool mark(std::size_t page, SizeClass size_class);
  void drop_hints();

  static ThreadCache unbound_;
  static constinit inline thread_local ThreadCache* current_ = &unbound_;

  // Another thread clears these three when it destroys the region.
  Cell<SpacesChunk> handle_;
  Cell<std::size_t> largest_size_;
  Cell<std::size_t> pages_size_;

  std::byte* pages_ = nullptr;
  PageEntry* entries_ = nullptr;
  const Cell<std::uint32_t>* gate_ = nullptr;
  std::uint32_t open_gate_ = 0;
  Owner owner_{};
  unsigned page_shift_ = 0;
  StateWord live_;
  const Tables* tables_ = nullptr;
  std::uint32_t thread_number_ = 0;
  PerClass<ClassCache> classes_{};
  PerClass<std::array<Hint, kHintsPerClass>> hints_{};
};

}  // namespace spaces::region
