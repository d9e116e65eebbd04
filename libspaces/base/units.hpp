#pragma once

#include <compare>
#include <cstddef>
#include <cstdint>

namespace spaces::base {

inline constexpr std::size_t kKiB = 1024;
inline constexpr std::size_t kMiB = 1024 * kKiB;
inline constexpr std::size_t kGiB = 1024 * kMiB;
inline constexpr std::size_t kCacheLine = 64;
inline constexpr std::size_t kBlockAlignment = 16;

// `alignment` is a power of two.
constexpr std::size_t align_down(std::size_t value, std::size_t alignment) { return value & ~(alignment - 1); }
constexpr std::size_t align_up(std::size_t value, std::size_t alignment) {
  return align_down(value + alignment - 1, alignment);
}
constexpr std::size_t divide_up(std::size_t value, std::size_t divisor) { return (value + divisor - 1) / divisor; }

inline std::uintptr_t address_bits(const std::byte* pointer) { return reinterpret_cast<std::uintptr_t>(pointer); }

struct PageCount {
  std::uint32_t value = 0;

  constexpr auto operator<=>(const PageCount&) const = default;
  constexpr PageCount operator+(PageCount other) const { return {value + other.value}; }
  constexpr PageCount operator-(PageCount other) const { return {value - other.value}; }
};

struct PageIndex {
  std::uint32_t value = 0;

  constexpr auto operator<=>(const PageIndex&) const = default;
  constexpr PageIndex operator+(PageCount count) const { return {value + count.value}; }
  constexpr PageIndex operator-(PageCount count) const { return {value - count.value}; }
  constexpr PageCount operator-(PageIndex other) const { return {value - other.value}; }
  [[nodiscard]] constexpr PageIndex next() const { return {value + 1}; }
};

struct PageRun {
  PageIndex first;
  PageCount pages;

  [[nodiscard]] constexpr PageIndex end() const { return first + pages; }
  [[nodiscard]] constexpr bool contains(PageIndex page) const { return page >= first && page < end(); }
};

// Returns the floor that applies. A lower ceiling overrides the floor. Pages are given back whole, so the floor is then
// set a page below the ceiling, which lets the last page take the footprint under it.
constexpr std::size_t floor_in_force(std::size_t floor, std::size_t ceiling, std::size_t page_size) {
  if (ceiling == 0 || ceiling >= floor) return floor;
  return ceiling < page_size ? 0 : ceiling - page_size + 1;
}

}  // namespace spaces::base
