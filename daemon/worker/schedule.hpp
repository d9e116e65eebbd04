#pragma once

#include <algorithm>
#include <cstddef>

#include "shm/clock.hpp"

namespace spaces::daemon {

// How often a worker does things.
struct Schedule {
  shm::Duration interval{};
  std::size_t chunks = 1;  // that the daemon keeps

  // The pause after a pass over a chunk's blocks that took `cost`: at least `intervals`, and so long that such passes
  // take 0.2% of a core, over all chunks.
  [[nodiscard]] shm::Duration pause_after(unsigned intervals, shm::Duration cost) const {
    constexpr long kPauseToWorkRatio = 500;
    return std::max(interval * intervals, cost * kPauseToWorkRatio * static_cast<long>(chunks));
  }
};

}  // namespace spaces::daemon
