#pragma once

#include <array>
#include <cstddef>

#include "base/size_class.hpp"

// A heap sorts its spans by the size classes that regions have too, and by a few more of its own.
namespace spaces::heap {

using base::SizeClass;

// The blocks of a fixed pool, whose size is the pool's own.
inline constexpr SizeClass kFixedClass = SizeClass::kNone;
// Blocks of any other size or displacement: each span has its own.
inline constexpr SizeClass kCustomClass = next_class(SizeClass::kHuge);
// Pages that are not cut into blocks yet.
inline constexpr SizeClass kSpareClass = next_class(kCustomClass);

// A private chunk's small blocks have a class for each multiple of 16 bytes.
inline constexpr std::size_t kLargestFineSize = base::kKiB;
constexpr SizeClass fine_class_for(std::size_t size) {
  return static_cast<SizeClass>(index_of(kSpareClass) + 1 + (size - 1) / base::kBlockAlignment);
}

constexpr bool is_common(SizeClass size_class) {
  return size_class >= SizeClass::kSmallest && size_class <= SizeClass::kLargest;
}

template <typename T>
struct PerHeapClass : std::array<T, index_of(fine_class_for(kLargestFineSize)) + 1> {
  constexpr T& operator[](SizeClass size_class) { return this->data()[index_of(size_class)]; }
  constexpr const T& operator[](SizeClass size_class) const { return this->data()[index_of(size_class)]; }
};

// How a span is cut.
struct BlockLayout {
  SizeClass size_class;
  std::size_t block_size = 0;  // 0 for kHuge and kSpareClass
  std::size_t displacement = 0;
};

}  // namespace spaces::heap
