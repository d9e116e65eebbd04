#pragma once

#include "region/pages/guard.hpp"

namespace spaces::region {

// Holds the region's mutex until the end of the scope. If the last holder died, the constructor repairs the region
// first, so whoever is given this Guard finds the tables consistent.
class [[nodiscard]] PageLock : public Guard {
 public:
  explicit PageLock(const Mapping& mapping, const Wait& wait = {});
};

}  // namespace spaces::region
