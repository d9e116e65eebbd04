#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "base/units.hpp"

// Block sizes go up in steps of 16 bytes to 128, then in four steps a doubling to 4 MiB, so rounding wastes under a
// fifth. Stored chunks hold these numbers: they are part of the format.
namespace spaces::base {

enum class SizeClass : std::uint8_t {
  kNone = 0,
  kSmallest = 1,
  kLargest = 68,
  kHuge = 69,  // a block of whole pages, alone in its slab
};

inline constexpr std::size_t kSizeClassCount = 70;
inline constexpr std::size_t kLargestClassSize = 4 * kMiB;

constexpr std::size_t index_of(SizeClass size_class) { return static_cast<std::size_t>(size_class); }
constexpr SizeClass next_class(SizeClass size_class) { return static_cast<SizeClass>(index_of(size_class) + 1); }

// Returns the block size of a class from kSmallest to kLargest.
constexpr std::size_t class_size(SizeClass size_class) {
  const std::size_t step = index_of(size_class) - 1;
  return step < 8 ? (step + 1) * kBlockAlignment : (step % 4 + 5) << (step / 4 + 3);
}

// Computes the class of a size from 1 to kLargestClassSize, without the table.
constexpr SizeClass compute_class(std::size_t size) {
  const std::size_t last = size - 1;
  const auto shift = static_cast<std::size_t>(61 - std::countl_zero(last | 64U));
  return static_cast<SizeClass>((last >> shift) + 4 * shift - 15);
}

inline constexpr std::size_t kLargestTabledSize = 16 * kKiB;
inline constexpr auto kClassTable = [] {
  std::array<SizeClass, kLargestTabledSize / kBlockAlignment> table{};
  for (std::size_t i = 0; i < table.size(); ++i) table[i] = compute_class((i + 1) * kBlockAlignment);
  return table;
}();

// Returns the smallest class that holds `size` bytes, from 1 to kLargestClassSize.
constexpr SizeClass class_for(std::size_t size) {
  if (size - 1 < kLargestTabledSize) [[likely]] {
    return kClassTable[(size - 1) / kBlockAlignment];
  }
  return compute_class(size);
}

static_assert(class_for(1) == SizeClass::kSmallest && class_for(kLargestClassSize) == SizeClass::kLargest);
static_assert(class_size(SizeClass::kLargest) == kLargestClassSize);

template <typename T>
struct PerClass : std::array<T, kSizeClassCount> {
  constexpr T& operator[](SizeClass size_class) { return this->data()[index_of(size_class)]; }
  constexpr const T& operator[](SizeClass size_class) const { return this->data()[index_of(size_class)]; }
};

}  // namespace spaces::base
