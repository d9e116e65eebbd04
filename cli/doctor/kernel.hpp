#pragma once

#include "cli/doctor/provisioning.hpp"
#include "cli/doctor/report.hpp"

// These checks look at the kernel, and at what it allows this process.
namespace spaces::cli::doctor {

void check_kernel(Report& report);
void check_namespaces(bool sees_chunks, Report& report);
void check_proc(Report& report);

// Each of these checks that there is room for the new chunks. If there are none, it warns when one more would not fit.
void check_segment_limits(const Demand& demand, Report& report);
void check_semaphore_limits(const Demand& demand, Report& report);

void check_resource_limits(const Demand& demand, Report& report);

}  // namespace spaces::cli::doctor
