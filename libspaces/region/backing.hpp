#pragma once

#include <cstddef>
#include <span>

#include "base/fault.hpp"
#include "region/tables.hpp"
#include "shm/segment.hpp"

namespace spaces::region {

// The memory under a region, as far as the page layer cares.
class Backing {
 public:
  explicit Backing(shm::SegmentId segment) : segment_(segment) {}

  [[nodiscard]] shm::SegmentId segment() const { return segment_; }

  // Gives whole system pages back; they then read as zeros. False if they stay, as locked and huge pages do.
  [[nodiscard]] static bool discard(const Tables& tables, Extent extent) {
    return (tables.header().identity.traits & Identity::kHugePages) == 0 && shm::discard_shared(tables.bytes(extent));
  }

 private:
  shm::SegmentId segment_;
};

}  // namespace spaces::region
