#pragma once

#include "region/pages/guard.hpp"

namespace spaces::region {

// Finishes or undoes what the mutex's last holder was doing, and counts the pages again. Every step may be done
// twice, so a repair that is killed is simply run again.
void repair(const Guard& guard);

}  // namespace spaces::region
