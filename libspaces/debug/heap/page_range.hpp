#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "debug/heap/slab.hpp"

namespace spaces::debug {

// The address range that all debug blocks come from, with a table of each page's slab and protection. Runs of pages are
// handed out in address order, so an address is reused only after the whole range has been used.
class PageRange {
 public:
  PageRange(MetadataArena& arena, std::span<std::byte> range);

  [[nodiscard]] bool is_usable() const { return pages_ != nullptr; }
  [[nodiscard]] std::span<std::byte> range() const { return range_; }
  // Returns the start of the range, up to the end of the highest slab that there has ever been.
  [[nodiscard]] std::span<std::byte> used() const { return range_.first(high_water_ * kPage); }
  // Returns the bytes of the page table that are in use.
  [[nodiscard]] std::size_t table_size() const { return high_water_ * sizeof(Page); }

  // Returns the live or retired slab at an address, or null. Any address may be passed.
  [[nodiscard]] Slab* slab_at(const std::byte* address) const {
    return contains(used(), address) ? slab_on(index_of(address)) : nullptr;
  }
  // Records that the run's pages belong to `slab`, or to none if it is null.
  void set_slab(std::span<std::byte> run, const Slab* slab);

  // Finds the next `size` bytes that hold no live slab, such that the byte at offset `lead` has the given alignment.
  // Returns an empty span if there are none.
  std::span<std::byte> next_run(std::size_t size, std::size_t alignment, std::size_t lead);
  // Makes a run accessible and filled with zeros. Returns false if the system refuses.
  bool commit(std::span<std::byte> run);
  // Gives a run's memory back to the system, and makes it inaccessible if it can.
  void decommit(std::span<std::byte> run);
  // Whether a decommitted page had to stay accessible. Such a page reads as zeros until the program writes to it.
  [[nodiscard]] bool is_unprotected(const std::byte* page) const {
    return pages_[index_of(page)].access == kUnprotected;
  }
  [[nodiscard]] bool has_unprotected_pages() const { return has_unprotected_pages_; }

 private:
  enum Access : std::uint32_t {
    kProtected,  // PROT_NONE, which splits the kernel's mapping
    kCommitted,
    kGuardRegion,  // a guard region of Linux 6.13, which splits no mapping
    kUnprotected,  // decommitted, but still accessible
  };
  struct Page {
    std::uint32_t slab : 30;
    Access access : 2;
  };

  [[nodiscard]] std::size_t count() const { return range_.size() / kPage; }
  [[nodiscard]] std::size_t index_of(const std::byte* address) const {
    return static_cast<std::size_t>(address - range_.data()) / kPage;
  }
  [[nodiscard]] Slab* slab_on(std::size_t page) const {
    return page < high_water_ ? arena_.at(Ref<Slab>{pages_[page].slab}) : nullptr;
  }
  [[nodiscard]] std::span<Page> pages_of(std::span<std::byte> run) const {
    return {pages_ + index_of(run.data()), run.size() / kPage};
  }

  [[nodiscard]] std::size_t splits_after(std::span<Page> pages, Access access) const;
  std::size_t most_splits();
  void set_access(std::span<Page> pages, Access access);

  MetadataArena& arena_;
  std::span<std::byte> range_;
  Page* pages_;  // the first and the last page always stay protected
  std::size_t cursor_ = 1;
  std::size_t high_water_ = 0;
  std::size_t splits_ = 0;         // borders between a protected page and another kind; each costs a mapping
  std::size_t mapping_limit_ = 0;  // vm.max_map_count, or 0 until it has been read
  std::size_t decommits_ = 0;
  bool has_unprotected_pages_ = false;
};

}  // namespace spaces::debug
