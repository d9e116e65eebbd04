#pragma once

#include <set>

#include "cli/doctor/report.hpp"
#include "config/accounts.hpp"
#include "config/config.hpp"

namespace spaces::cli::doctor {

// What the chunks of a config ask of the machine.
struct Demand {
  std::vector<config::ChunkConfig> new_chunks;  // the chunks that spacesd would create
  std::size_t largest_size = 0;                 // among the new chunks and the adopted ones
  std::set<uid_t> owners;
};

// Checks whether a spacesd that runs as `daemon`, with this process's capabilities and resource limits, could create or
// adopt each chunk of the config. The limits on System V objects are left to the caller.
Demand check_provisioning(const config::Config& config, const config::User& daemon, Report& report);

}  // namespace spaces::cli::doctor
