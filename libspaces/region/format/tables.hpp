#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>

#include "region/format/bitmap.hpp"
#include "region/format/format.hpp"
#include "region/format/geometry.hpp"
#include "region/format/state_row.hpp"

namespace spaces::region {

// A slab as its descriptor showed it at one moment. It may be retired at any time afterwards, but its row stays safe to
// use.
struct Slab {
  PageRun run;
  SizeClass size_class = SizeClass::kNone;
  std::size_t block_size = 0;
  std::byte* blocks = nullptr;
  StateRow words;

  [[nodiscard]] std::byte* block(std::size_t index) const { return blocks + index * block_size; }
  // Returns whether it holds one of the library's own tables, each of which is a slab of one block.
  [[nodiscard]] bool is_internal() const { return words[0].load().is_internal(); }
};

// Gives access to the tables in one mapping of a region. Its look-ups take no lock and write nothing, so the mapping
// may be read-only. They check every byte that they rely on. They read no metadata outside the footprint, since reading
// a hole would make it resident.
class Tables {
 public:
  Tables(std::byte* base, const Geometry& geometry) : base_(base), geometry_(geometry) {}

  [[nodiscard]] const Geometry& geometry() const { return geometry_; }
  [[nodiscard]] std::span<std::byte> bytes() const { return {base_, geometry_.size}; }
  [[nodiscard]] std::span<std::byte> bytes(Extent extent) const { return {base_ + extent.offset, extent.size}; }
  [[nodiscard]] std::size_t offset_of(const std::byte* pointer) const {
    return address_bits(pointer) - address_bits(base_);
  }

  [[nodiscard]] Header& header() const { return *at<Header>(0); }
  [[nodiscard]] std::span<Root> roots() const { return {at<Root>(geometry_.roots.offset), geometry_.root_count}; }
  [[nodiscard]] Bitmap used_pages() const { return Bitmap(words_at(geometry_.used_pages.offset)); }
  [[nodiscard]] Bitmap resident_pages() const { return Bitmap(words_at(geometry_.resident_pages.offset)); }
  [[nodiscard]] Bitmap resident_granules() const { return Bitmap(words_at(geometry_.resident_granules.offset)); }
  [[nodiscard]] Cell<std::uint64_t>* words_at(std::size_t offset) const { return at<Cell<std::uint64_t>>(offset); }

  // Returns the slots that were ever taken.
  [[nodiscard]] std::span<ClientSlot> clients() const {
    return {at<ClientSlot>(geometry_.clients.offset),
            std::min<std::size_t>(header().clients_used.load(), geometry_.client_count)};
  }
  // Returns null for kNobody, and for a slot that was never taken.
  [[nodiscard]] ClientSlot* client(ClientId id) const {
    const std::span<ClientSlot> slots = clients();
    const std::size_t index = static_cast<std::size_t>(id) - 1;
    return index < slots.size() ? &slots[index] : nullptr;
  }
  [[nodiscard]] ClientId id_of(const ClientSlot& slot) const {
    return static_cast<ClientId>(&slot - clients().data() + 1);
  }

  // Returns null if the region has none.
  [[nodiscard]] Extension* extension() const { return in_pages<Extension>(header().extension.load()); }
  // Returns null for the first namespace, which has no entry, and for one that is in an Extension that is missing.
  [[nodiscard]] NamespaceEntry* namespace_entry(NamespaceIndex index) const;
  // Returns null if the client's group of records has not been allocated.
  [[nodiscard]] ClientRecord* record(ClientId id) const;
  // Returns the most live bytes that a client may have, or 0 if it has no quota.
  [[nodiscard]] std::size_t quota_of(ClientId id) const;

  [[nodiscard]] PageEntry& entry(PageIndex page) const { return *at<PageEntry>(geometry_.entries.offset_of(page)); }
  [[nodiscard]] std::byte* page_start(PageIndex page) const { return base_ + geometry_.pages.offset_of(page); }
  [[nodiscard]] StateCell* row(PageIndex page, SizeClass size_class) const {
    return at<StateCell>(geometry_.rows_of(size_class).offset_of(page));
  }
  // Returns nothing if the address is outside the pages.
  [[nodiscard]] std::optional<PageIndex> page_of(const std::byte* address) const;

  // Returns whether the metadata at `offset`, which is past Geometry::always_resident, counts in the footprint.
  [[nodiscard]] bool is_resident(std::size_t offset) const {
    return resident_granules().test(offset >> geometry_.granule_shift);
  }
  [[nodiscard]] PageDescriptor descriptor(PageIndex page) const {
    return is_resident(geometry_.entries.offset_of(page)) ? entry(page).descriptor.load() : PageDescriptor{};
  }
  // Returns the first page from `page` on whose entry is resident, or the end.
  [[nodiscard]] PageIndex next_described_page(PageIndex page) const;

  // Describes the slab that `run` would be. The class must be one of this region's, and the run's length must fit it.
  [[nodiscard]] Slab shape_slab(PageRun run, SizeClass size_class) const;
  // Returns the slab that starts at `page`, unless there is none or its descriptor is invalid.
  [[nodiscard]] std::optional<Slab> slab_at(PageIndex page) const;
  // Returns the first slab that starts at `page` or later.
  [[nodiscard]] std::optional<Slab> next_slab(PageIndex page) const;
  [[nodiscard]] std::optional<Slab> slab_containing(PageIndex page) const;

  template <typename Visit>
  void for_each_slab(Visit visit) const {
    for (std::optional<Slab> slab = next_slab({}); slab; slab = next_slab(slab->run.end())) visit(*slab);
  }

  [[nodiscard]] std::size_t footprint() const {
    return geometry_.always_resident + (header().resident_granules.load() << geometry_.granule_shift) +
           geometry_.bytes(header().resident_pages.load());
  }
  // Returns how much of the footprint may be given back.
  [[nodiscard]] std::size_t above_floor() const {
    const std::size_t now = footprint();
    return now - std::min(now, floor_in_force(header().floor.load(), header().ceiling.load(), geometry_.page_size()));
  }
  // Returns the number of free pages that have not been given back.
  [[nodiscard]] PageCount idle_pages() const {
    const PageCount resident = header().resident_pages.load();
    return resident - std::min(resident, header().slab_pages.load());
  }
  // Returns the most pages that slabs could take under the ceiling.
  [[nodiscard]] PageCount page_limit() const {
    const std::size_t ceiling = header().ceiling.load();
    return ceiling == 0 ? geometry_.page_count : geometry_.pages_within(ceiling);
  }

  // Returns true from two thirds full. Saving room then matters more than giving each thread slabs of its own.
  [[nodiscard]] bool is_nearly_full() const { return header().slab_pages.load().value / 2 >= page_limit().value / 3; }

 private:
  template <typename T>
  [[nodiscard]] T* at(std::size_t offset) const {
    return reinterpret_cast<T*>(base_ + offset);
  }

  // Returns null unless a whole T at that offset would lie in the pages.
  template <typename T>
  [[nodiscard]] T* in_pages(Offset offset) const {
    const std::size_t start = static_cast<std::size_t>(offset) - geometry_.pages.extent.offset;
    const bool fits = start < geometry_.pages.extent.size && sizeof(T) <= geometry_.pages.extent.size - start;
    return fits && start % alignof(T) == 0 ? at<T>(static_cast<std::size_t>(offset)) : nullptr;
  }

  std::byte* base_;
  Geometry geometry_;
};

}  // namespace spaces::region
