#pragma once

#include <optional>

#include "config/config.hpp"
#include "daemon/process/supervisor_channel.hpp"
#include "daemon/worker/schedule.hpp"

namespace spaces::daemon {

// The ceiling and the quota that a worker is to set. It leaves an absent one as it is, and 0 means none.
struct Bounds {
  std::optional<std::size_t> ceiling;
  std::optional<std::size_t> quota;
};

// Runs the child that keeps one chunk, which is the only process of the daemon that maps it. It provisions the chunk,
// and then watches it until the supervisor hangs up or the segment is removed.
[[noreturn]] void run_worker(const config::ChunkConfig& config, Bounds bounds, Schedule schedule,
                             SupervisorChannel& supervisor);

}  // namespace spaces::daemon
