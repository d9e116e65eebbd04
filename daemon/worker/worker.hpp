#pragma once

#include <optional>

#include "daemon/config/config.hpp"
#include "daemon/process/supervisor_channel.hpp"
#include "daemon/worker/schedule.hpp"

namespace spaces::daemon {

// The life of the child that keeps one chunk, and the only process of the daemon that maps it. It provisions the chunk,
// then watches it until the supervisor hangs up or the segment is removed. `ceiling` is set if the chunk is adopted.
[[noreturn]] void run_worker(const ChunkConfig& config, std::optional<std::size_t> ceiling, Schedule schedule,
                             SupervisorChannel& supervisor);

}  // namespace spaces::daemon
