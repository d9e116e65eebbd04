#pragma once

#include "cli/doctor/provisioning.hpp"
#include "cli/doctor/report.hpp"

namespace spaces::cli::doctor {

// Checks the state of each chunk that exists, and this user's access to it. Adds their owners and sizes to `demand`.
// Returns how many chunks it found.
std::size_t check_chunks(Demand& demand, Report& report);

}  // namespace spaces::cli::doctor
