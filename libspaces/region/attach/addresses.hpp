#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "region/format/identity.hpp"
#include "shm/clock.hpp"

// The address ranges in which new chunks are mapped. Chunks that different processes make need different addresses, or
// no third process could attach both.
namespace spaces::region {

struct AddressRange {
  std::uint64_t begin;
  std::uint64_t end;

  [[nodiscard]] bool holds(std::size_t size) const { return size <= end - begin; }

  // Picks an address at random, because the addresses of file chunks and of other users' segments cannot be looked up.
  [[nodiscard]] shm::Address pick(std::size_t size, std::uint64_t salt) const {
    std::uint64_t mixed = static_cast<std::uint64_t>(shm::now().count()) + (salt << 32U);
    mixed = (mixed ^ mixed >> 31U) * 0x9e3779b97f4a7c15U;
    return shm::Address{begin + (mixed >> 24U) % ((end - begin - size) / kRegionAlignment + 1) * kRegionAlignment};
  }
};

// This range is free in ordinary processes, and under ASan, TSan and valgrind.
inline constexpr AddressRange kNearRange{0x5500'0000'0000, 0x5555'0000'0000};
// This range is fifty times as wide, but TSan does not allow it.
inline constexpr AddressRange kFarRange{0x4000'0000'0000, 0x5000'0000'0000};

inline constexpr int kTriesPerRange = 48;

}  // namespace spaces::region
