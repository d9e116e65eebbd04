#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

namespace spaces::test {

// A block, and the pattern that its owner wrote into it. The pattern is dense at the start, where a neighbour would
// overlap, and sparse further in, so that large blocks cost little.
struct StampedBlock {
  std::byte* start = nullptr;
  std::size_t size = 0;  // a multiple of 8
  std::uint64_t seed = 0;

  static StampedBlock stamp(void* block, std::size_t size, std::uint64_t seed) {
    const StampedBlock stamped{static_cast<std::byte*>(block), size, seed};
    stamped.all_of([](std::byte* place, std::uint64_t word) { return std::memcpy(place, &word, sizeof word); });
    return stamped;
  }

  [[nodiscard]] bool is_intact() const {
    return all_of(
        [](const std::byte* place, std::uint64_t word) { return std::memcmp(place, &word, sizeof word) == 0; });
  }

 private:
  template <typename Visit>
  bool all_of(Visit visit) const {
    const auto word_at = [this](std::size_t offset) { return (seed + offset + 1) * 0x9e3779b97f4a7c15U; };
    const std::size_t last = size - sizeof(std::uint64_t);
    for (std::size_t offset = 0; offset < last; offset += offset < 256 ? 16 : offset < 4096 ? 256 : 4096) {
      if (!visit(start + offset, word_at(offset))) return false;
    }
    return visit(start + last, word_at(last));
  }
};

}  // namespace spaces::test
