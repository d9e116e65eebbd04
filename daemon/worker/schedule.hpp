#pragma once

#include <algorithm>
#include <cstddef>

#include "shm/clock.hpp"

namespace spaces::daemon {

// Decides how often a worker does its periodic work.
struct Schedule {
  shm::Duration interval{};
  std::size_t chunks = 1;  // how many chunks the daemon keeps

  // Returns the pause to make after a pass over a chunk's blocks that took `cost`. It is at least `intervals`
  // intervals, and long enough that such passes take 0.2% of a core over all chunks.
  [[nodiscard]] shm::Duration pause_after(unsigned intervals, shm::Duration cost) const {
    constexpr long kPauseToWorkRatio = 500;
    return std::max(interval * intervals, cost * kPauseToWorkRatio * static_cast<long>(chunks));
  }
};

}  // namespace spaces::daemon
