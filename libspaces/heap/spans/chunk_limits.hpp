#pragma once

#include <cstddef>

#include "heap/pages/span.hpp"

namespace spaces::heap {

// A chunk's limits and settings, and the footprint that they govern. All heaps of the chunk share them.
struct ChunkLimits {
  Cell<std::size_t> footprint;                // spans, their descriptors, and the chunk's own records
  Cell<std::size_t> ceiling;                  // 0 means no ceiling
  Cell<std::size_t> floor;                    // spans are released below this only to make room
  Cell<std::size_t> page_size{kLargestPage};  // the longest span that is shared by several blocks
  Cell<std::size_t> kept_bytes{kMiB};         // how many bytes of empty spans each heap keeps
  Cell<std::size_t> grow_increment{kPage};    // the least growth; the excess becomes spare pages
  Cell<std::size_t> largest_class_size;       // a larger block is a span of its own, of just the pages that it needs
  Cell<std::size_t> fixed_size;               // the block size of kFixedClass, or 0
  Cell<std::size_t> small_size;               // sizes up to this are rounded to 16 bytes, not to a common class
  Cell<SpacesSmallAllocator> small_allocator{SPACES_SMALL_V5};
  Cell<bool> resizes_pages{true};  // a class's first spans are shorter than page_size
  Cell<bool> locks_pages;
  Cell<bool> is_unshared;  // one thread at a time uses the chunk

  // Adds to the footprint, unless that would pass the ceiling.
  bool charge(std::size_t bytes) {
    for (;;) {
      const std::size_t before = footprint.load();
      const std::size_t limit = ceiling.load();
      if (limit != 0 && before + bytes > limit) return false;
      if (is_unshared.load()) {
        footprint.store(before + bytes);
        return true;
      }
      if (footprint.replace(before, before + bytes)) return true;
    }
  }
  void refund(std::size_t bytes) {
    if (is_unshared.load()) return footprint.store(footprint.load() - bytes);
    footprint.fetch_add(-bytes);
  }

  // Returns how far the footprint may fall before it reaches the floor.
  [[nodiscard]] std::size_t above_floor() const {
    const std::size_t now = footprint.load();
    return now - std::min(now, floor_in_force(floor.load(), ceiling.load(), kPage));
  }
  [[nodiscard]] std::size_t fine_size() const {
    return small_allocator.load() == SPACES_SMALL_NONE ? 0 : small_size.load();
  }
  // Whether a span stays with its class while it is empty, as SPACES_SMALL_V3 asks. A span that was made for one large
  // block never does.
  [[nodiscard]] bool stays_in_class(const Span& span) const {
    return small_allocator.load() == SPACES_SMALL_V3 && span.stride != 0 && span.stride <= small_size.load();
  }
};

}  // namespace spaces::heap
