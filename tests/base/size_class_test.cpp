#include "base/size_class.hpp"

#include <gtest/gtest.h>

namespace spaces::base {
namespace {

TEST(SizeClass, EverySizeGetsTheSmallestClassThatHoldsIt) {
  SizeClass expected = SizeClass::kSmallest;
  for (std::size_t size = 1, capacity = class_size(expected); size <= kLargestClassSize; ++size) {
    if (size > capacity) capacity = class_size(expected = next_class(expected));
    if (class_for(size) != expected) FAIL() << size << " bytes get class " << index_of(class_for(size));
  }
  EXPECT_EQ(expected, SizeClass::kLargest);
}

TEST(SizeClass, RoundingWastesUnderAFifthOrUnder16Bytes) {
  for (SizeClass c = SizeClass::kSmallest; c < SizeClass::kLargest; c = next_class(c)) {
    const std::size_t larger = class_size(next_class(c));
    EXPECT_EQ(larger % kBlockAlignment, 0);
    EXPECT_LE(larger - class_size(c), std::max(kBlockAlignment, larger / 5)) << larger;
  }
}

TEST(SizeClass, NumbersStayAsStoredChunksKnowThem) {
  const std::pair<std::size_t, std::size_t> known[] = {{1, 16},    {8, 128},    {9, 160},
                                                       {20, 1024}, {45, 81920}, {68, 4 * kMiB}};
  for (const auto& [number, size] : known) EXPECT_EQ(class_size(static_cast<SizeClass>(number)), size);
}

}  // namespace
}  // namespace spaces::base
