#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "debug/heap/slab.hpp"

namespace spaces::debug {

// The addresses that all debug blocks come from, and for each page its slab and its access. Runs are handed out in
// order, so an address is used again only after the whole range has been.
class PageRange {
 public:
  PageRange(MetadataArena& arena, std::span<std::byte> range);

  [[nodiscard]] bool is_usable() const { return pages_ != nullptr; }
  [[nodiscard]] std::span<std::byte> range() const { return range_; }
  // No slab has ever lain beyond it.
  [[nodiscard]] std::span<std::byte> used() const { return range_.first(high_water_ * kPage); }
  // The part of the page table that is in use.
  [[nodiscard]] std::size_t table_size() const { return high_water_ * sizeof(Page); }

  // Takes any address.
  [[nodiscard]] Slab* slab_at(const std::byte* address) const {
    return contains(used(), address) ? slab_on(index_of(address)) : nullptr;
  }
  // The run's pages have no other slab.
  void set_slab(std::span<std::byte> run, const Slab* slab);

  // The next `size` bytes with no live slab, of which the one at `lead` has that alignment. Empty if there are none.
  std::span<std::byte> next_run(std::size_t size, std::size_t alignment, std::size_t lead);
  // Makes a run accessible, and all zeros.
  bool commit(std::span<std::byte> run);
  // Gives a run's memory back to the system, and makes it inaccessible if it can.
  void decommit(std::span<std::byte> run);
  // Whether a sealed page had to stay accessible. It then reads as zeros until it is written.
  [[nodiscard]] bool is_unprotected(const std::byte* page) const {
    return pages_[index_of(page)].access == kUnprotected;
  }
  [[nodiscard]] bool has_unprotected_pages() const { return has_unprotected_pages_; }

 private:
  enum Access : std::uint32_t {
    kProtected,  // PROT_NONE, which splits the kernel's mapping
    kCommitted,
    kGuardRegion,  // a guard region of Linux 6.13, which does not
    kUnprotected,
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
  Page* pages_;  // the first and the last stay protected
  std::size_t cursor_ = 1;
  std::size_t high_water_ = 0;
  std::size_t splits_ = 0;         // neighbours of which exactly one is protected: each costs the process a mapping
  std::size_t mapping_limit_ = 0;  // the kernel's; 0 until it could be read
  std::size_t decommits_ = 0;
  bool has_unprotected_pages_ = false;
};

}  // namespace spaces::debug
