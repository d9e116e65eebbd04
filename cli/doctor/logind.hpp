#pragma once

#include <sys/types.h>

#include <set>

#include "cli/doctor/report.hpp"

namespace spaces::cli::doctor {

// Checks whether systemd-logind would remove the chunks of any of these users when that user logs out.
void check_remove_ipc(const std::set<uid_t>& owners, Report& report);

}  // namespace spaces::cli::doctor
