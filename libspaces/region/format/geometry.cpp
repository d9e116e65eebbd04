#include "region/format/geometry.hpp"

#include <algorithm>
#include <bit>

namespace spaces::region {
namespace {

constexpr std::size_t kLargestPage = 64 * kKiB;
constexpr std::size_t kSmallestPage = 512;
constexpr std::size_t kShortestRow = 128;  // bytes, so that neighbouring slabs' words never share a pair of cache lines
constexpr std::size_t kClientsAlwaysResident = 256;
constexpr std::size_t kLongestCutSlab = 8;  // pages

unsigned log2(std::size_t power_of_two) { return static_cast<unsigned>(std::countr_zero(power_of_two)); }

std::size_t words_for(std::size_t bits) { return divide_up(bits, kBitsPerWord); }

// Aims at about a thousand pages. From 1 MiB up, a page is at least a system page, so that each can be given back.
std::size_t choose_page_size(std::size_t size) {
  const std::size_t least = std::clamp(std::bit_floor(size / 256), kSmallestPage, shm::kSystemPage);
  return std::clamp(std::bit_floor(size / 1024), least, kLargestPage);
}

std::array<std::size_t, kRowLengths> row_bytes(std::size_t page_size) {
  const std::size_t longest = page_size / kBlockAlignment * sizeof(StateCell);
  const std::size_t shortest = std::min(kShortestRow, longest);
  return {shortest, std::max(shortest, longest / 16), longest};
}

// A longer slab wastes less at its end. But every class in use has one slab that is half empty, which costs a small
// region more than that saves.
ClassShape choose_shape(std::size_t block_size, std::size_t page_size, std::size_t region_pages) {
  const auto rows = row_bytes(page_size);
  const auto fits = [&](std::size_t pages, std::size_t row) {
    return divide_up(pages * page_size, block_size) * sizeof(StateCell) <= rows[row];
  };
  const auto cost = [&](std::size_t pages) {
    constexpr std::size_t kWhole = 1U << 16U;
    constexpr std::size_t kHalfEmptySlabs = 8;
    const std::size_t waste = pages * page_size % block_size * kWhole / (pages * page_size);
    return waste + pages * kHalfEmptySlabs * kWhole / std::min<std::size_t>(region_pages, 1024);
  };

  const std::size_t fewest = divide_up(block_size, page_size);
  std::size_t row = 0;
  while (!fits(fewest, row)) ++row;
  std::size_t best = fewest;
  for (std::size_t pages = fewest + 1; pages <= kLongestCutSlab && fits(pages, row); ++pages) {
    if (cost(pages) < cost(best)) best = pages;
  }
  return {static_cast<std::uint8_t>(best), static_cast<std::uint8_t>(fewest), static_cast<RowLength>(row)};
}

// Places the tables for `page_count` pages, and returns where the last page ends.
std::size_t lay_out(Geometry& geometry, std::size_t page_count) {
  std::size_t end = sizeof(Header);
  const auto take = [&](std::size_t size, std::size_t alignment) {
    const Extent extent{align_up(end, alignment), size};
    end = extent.end();
    return extent;
  };
  const auto take_words = [&](std::size_t words) { return take(words * sizeof(std::uint64_t), kCacheLine); };
  const auto take_table = [&](std::size_t bytes_per_page, std::size_t pages) {
    return PageIndexedTable{take(bytes_per_page * pages, geometry.granule_size()), log2(bytes_per_page)};
  };
  const std::size_t mark_sets = index_of(geometry.largest_class) + 1;
  const std::size_t leaf_words = words_for(page_count);

  geometry.page_count = {static_cast<std::uint32_t>(page_count)};
  geometry.middle_words = words_for(leaf_words);
  geometry.top_words = words_for(geometry.middle_words);
  geometry.roots = take(geometry.root_count * sizeof(Root), kCacheLine);
  geometry.used_pages = take_words(leaf_words);
  geometry.resident_pages = take_words(leaf_words);
  geometry.resident_granules =
      take_words(words_for((geometry.size - page_count * geometry.page_size()) >> geometry.granule_shift));
  geometry.top_marks = take_words(mark_sets * geometry.top_words);
  geometry.middle_marks = take_words(mark_sets * geometry.middle_words);
  geometry.clients = take(geometry.client_count * sizeof(ClientSlot), kCacheLine);
  geometry.always_resident =
      align_up(geometry.clients.offset + std::min(geometry.client_count, kClientsAlwaysResident) * sizeof(ClientSlot),
               geometry.granule_size());
  geometry.entries = take_table(sizeof(PageEntry), page_count);
  geometry.leaf_marks =
      take_table(std::bit_ceil(divide_up(mark_sets * sizeof(std::uint64_t), kBitsPerWord)), leaf_words * kBitsPerWord);
  const auto rows = row_bytes(geometry.page_size());
  for (std::size_t row = 0; row < kRowLengths; ++row) {
    const bool is_used = row == 0 || rows[row] != rows[row - 1];
    geometry.rows[row] = take_table(rows[row], is_used ? page_count : 0);
  }
  geometry.pages = {take(page_count * geometry.page_size(), geometry.page_size()), geometry.page_shift};
  return end;
}

}  // namespace

std::optional<Geometry> Geometry::for_size(std::size_t size) {
  if (size > kMaxRegionSize || size < kSmallestPage) return std::nullopt;
  Geometry geometry;
  const std::size_t page_size = choose_page_size(size);
  geometry.size = size;
  geometry.page_shift = log2(page_size);
  // Only an area has smaller pages. It never gives metadata back, and has no room to align it to system pages.
  geometry.granule_shift = log2(page_size < shm::kSystemPage ? kCacheLine : shm::kSystemPage);
  geometry.root_count = std::clamp<std::size_t>(size / (16 * kKiB), 4, 256);
  geometry.client_count = std::clamp<std::size_t>(size / (4 * kKiB), 2, kMaxClients);

  // A block over a 64th of the region is too large to round up, or to keep once it is free.
  const std::size_t largest = std::clamp(size / 64, page_size, kLargestClassSize);
  for (SizeClass c = SizeClass::kSmallest; c <= SizeClass::kLargest && class_size(c) <= largest; c = next_class(c)) {
    geometry.shapes[c] = choose_shape(class_size(c), page_size, size / page_size);
    geometry.largest_class = c;
  }

  std::size_t fitting = 0;
  for (std::size_t too_many = size / page_size + 1; fitting + 1 < too_many;) {
    const std::size_t middle = (fitting + too_many) / 2;
    (lay_out(geometry, middle) <= size ? fitting : too_many) = middle;
  }
  if (fitting == 0) return std::nullopt;
  lay_out(geometry, fitting);
  return geometry;
}

PageCount Geometry::pages_within(std::size_t size_bytes) const {
  return {static_cast<std::uint32_t>(std::min<std::size_t>(size_bytes >> page_shift, page_count.value))};
}

// Slabs start on a page, so a block is as aligned as its size, up to the page size.
SizeClass Geometry::class_for(std::size_t bytes, std::size_t alignment) const {
  if (bytes > kLargestClassSize || alignment > page_size()) return SizeClass::kHuge;
  SizeClass size_class = base::class_for(std::max(bytes, alignment));
  while (size_class <= largest_class && (class_size(size_class) & (alignment - 1)) != 0) {
    size_class = next_class(size_class);
  }
  return size_class <= largest_class ? size_class : SizeClass::kHuge;
}

}  // namespace spaces::region
