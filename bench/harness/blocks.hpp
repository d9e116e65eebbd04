#pragma once

#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>

// Random sizes, and blocks that are written to and checked.
namespace spaces::bench {

class Random {
 public:
  explicit Random(std::uint64_t seed) : state_(seed * 0x9e3779b97f4a7c15U + 1) {}

  // The upper bits of a linear congruential generator: cheap enough not to hide the allocator.
  std::uint64_t next() { return (state_ = state_ * 6364136223846793005U + 1442695040888963407U) >> 24U; }

 private:
  std::uint64_t state_;
};

// Log-uniform sizes, drawn beforehand.
class Sizes {
 public:
  Sizes(std::size_t least, std::size_t most) {
    const double ratio = static_cast<double>(most) / static_cast<double>(least);
    for (std::size_t i = 0; i < table_.size(); ++i) {
      const double share = static_cast<double>(i) / static_cast<double>(table_.size() - 1);
      table_[i] = static_cast<std::uint32_t>(std::lround(static_cast<double>(least) * std::pow(ratio, share)));
    }
  }

  // Uses bits 28 and up.
  [[nodiscard]] std::uint32_t pick(std::uint64_t random) const { return table_[(random >> 28U) % table_.size()]; }

 private:
  std::array<std::uint32_t, 1024> table_{};
};

[[noreturn, gnu::cold]] inline void give_up(const char* why) {
  std::fprintf(stderr, "benchmark failed: %s\n", why);
  std::abort();
}

// A block of 8 bytes or more, with a stamp in its first and last four.
struct StampedBlock {
  std::byte* start = nullptr;
  std::uint32_t size = 0;
  std::uint32_t stamp = 0;

  static StampedBlock write(std::byte* start, std::uint32_t size, std::uint64_t random) {
    if (start == nullptr) give_up("an allocation failed");
    const auto stamp = static_cast<std::uint32_t>(random);
    std::memcpy(start, &stamp, sizeof stamp);
    std::memcpy(start + size - sizeof stamp, &stamp, sizeof stamp);
    return {start, size, stamp};
  }

  [[nodiscard]] std::byte* checked() const {
    if (std::memcmp(start, &stamp, sizeof stamp) != 0 ||
        std::memcmp(start + size - sizeof stamp, &stamp, sizeof stamp) != 0) {
      give_up("a live block was overwritten");
    }
    return start;
  }
};

}  // namespace spaces::bench
