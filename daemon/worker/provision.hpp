#pragma once

#include "config/config.hpp"
#include "daemon/process/supervisor_channel.hpp"
#include "region/chunk/admin_handle.hpp"

namespace spaces::daemon {

// Creates the chunk or adopts it, and leaves this process with no more rights than the chunk's owner. `ceiling` is for
// an adopted chunk; a new one gets the config's. Throws, having changed nothing, if an existing segment must not be
// adopted.
region::AdminHandle provision(const config::ChunkConfig& config, std::optional<std::size_t> ceiling,
                              SupervisorChannel& supervisor);

// Sets the chunk's ceiling, and logs the change if there is one.
void apply_ceiling(const region::AdminHandle& admin, std::size_t ceiling, SupervisorChannel& supervisor);

}  // namespace spaces::daemon
