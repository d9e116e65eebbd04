#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "region/format/format.hpp"

namespace spaces::region {

inline constexpr std::size_t kMaxRegionSize = 4096 * kGiB;
inline constexpr std::size_t kBitsPerWord = 64;

// A range of bytes, counted from the start of the region.
struct Extent {
  std::size_t offset = 0;
  std::size_t size = 0;

  [[nodiscard]] std::size_t end() const { return offset + size; }
};

// A table with 2^shift bytes for each page.
struct PageIndexedTable {
  Extent extent;
  unsigned shift = 0;

  [[nodiscard]] std::size_t offset_of(PageIndex page) const {
    return extent.offset + (std::size_t{page.value} << shift);
  }
};

// How slabs of one class are cut. A slab has `pages`, or `fewest_pages` when there is no room for that.
struct ClassShape {
  std::uint8_t pages = 0;
  std::uint8_t fewest_pages = 0;
  RowLength row = RowLength::kShort;
};

// Where each table lies. It follows from the region's size alone, which the kernel reports, so no offset is ever taken
// from bytes that may be damaged. Changing any of it changes the format.
struct Geometry {
  // Returns nothing if the size is too small to hold a page, or over kMaxRegionSize.
  static std::optional<Geometry> for_size(std::size_t size);

  [[nodiscard]] std::size_t page_size() const { return std::size_t{1} << page_shift; }
  [[nodiscard]] std::size_t granule_size() const { return std::size_t{1} << granule_shift; }
  [[nodiscard]] std::size_t bytes(PageCount count) const { return std::size_t{count.value} << page_shift; }
  [[nodiscard]] PageCount pages_within(std::size_t size_bytes) const;  // rounded down; at most page_count
  [[nodiscard]] PageIndex end_page() const { return {page_count.value}; }
  [[nodiscard]] const PageIndexedTable& rows_of(SizeClass size_class) const {
    return rows[static_cast<std::size_t>(shapes[size_class].row)];
  }
  // Returns the smallest class whose blocks are that large and that aligned, or kHuge if the region has none.
  [[nodiscard]] SizeClass class_for(std::size_t bytes, std::size_t alignment) const;

  std::size_t size = 0;
  unsigned page_shift = 0;
  unsigned granule_shift = 0;  // metadata becomes resident, and is given back, a granule at a time
  PageCount page_count;
  SizeClass largest_class = SizeClass::kNone;  // larger blocks are huge
  PerClass<ClassShape> shapes{};
  std::size_t root_count = 0;
  std::size_t client_count = 0;
  std::size_t middle_words = 0;  // the length of each mark set's middle level
  std::size_t top_words = 0;

  Extent roots;
  Extent used_pages;         // a bit for each page that is in a slab
  Extent resident_pages;     // a bit for each page that counts in the footprint
  Extent resident_granules;  // a bit for each granule of metadata that counts in the footprint
  Extent top_marks;
  Extent middle_marks;
  Extent clients;
  std::size_t always_resident = 0;  // all of the above, and the first clients, count in the footprint from the start
  PageIndexedTable entries;
  PageIndexedTable leaf_marks;  // for each 64 pages, a word of each mark set
  std::array<PageIndexedTable, kRowLengths> rows;
  PageIndexedTable pages;
};

}  // namespace spaces::region
