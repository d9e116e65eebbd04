#pragma once

#include <array>
#include <cstddef>

#include "base/size_class.hpp"

// A heap sorts its spans by the size classes that regions have too, and by a few more of its own.
namespace spaces::heap {

using base::SizeClass;

// The class of a fixed pool's blocks. Each pool has its own block size.
inline constexpr SizeClass kFixedClass = SizeClass::kNone;
// The class of blocks whose size or displacement fits no other class. Each of its spans has its own block size.
inline constexpr SizeClass kCustomClass = next_class(SizeClass::kHuge);
// The class of spare pages, which a heap has but has not yet divided into blocks.
inline constexpr SizeClass kSpareClass = next_class(kCustomClass);

// A private chunk's small blocks have a class for each multiple of 16 bytes.
inline constexpr std::size_t kLargestFineSize = base::kKiB;
constexpr SizeClass fine_class_for(std::size_t size) {
  return static_cast<SizeClass>(index_of(kSpareClass) + 1 + (size - 1) / base::kBlockAlignment);
}

// Whether the class is one of base/size_class.hpp, which are the only ones that a thread caches.
constexpr bool is_common(SizeClass size_class) {
  return size_class >= SizeClass::kSmallest && size_class <= SizeClass::kLargest;
}

template <typename T>
struct PerHeapClass : std::array<T, index_of(fine_class_for(kLargestFineSize)) + 1> {
  constexpr T& operator[](SizeClass size_class) { return this->data()[index_of(size_class)]; }
  constexpr const T& operator[](SizeClass size_class) const { return this->data()[index_of(size_class)]; }
};

// How a span is divided into blocks.
struct BlockLayout {
  SizeClass size_class;
  std::size_t block_size = 0;  // 0 for kHuge and kSpareClass
  std::size_t displacement = 0;
};

}  // namespace spaces::heap
