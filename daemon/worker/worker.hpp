#pragma once

#include <optional>

#include "config/config.hpp"
#include "daemon/process/supervisor_channel.hpp"
#include "daemon/worker/schedule.hpp"

namespace spaces::daemon {

// Runs the child that keeps one chunk, which is the only process of the daemon that maps it. It provisions the chunk,
// and then watches it until the supervisor hangs up or the segment is removed. `ceiling` is applied if the chunk is
// adopted.
[[noreturn]] void run_worker(const config::ChunkConfig& config, std::optional<std::size_t> ceiling, Schedule schedule,
                             SupervisorChannel& supervisor);

}  // namespace spaces::daemon
