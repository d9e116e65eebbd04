#pragma once

#include <cstdint>
#include <optional>

#include "region/guard.hpp"
#include "shm/clock.hpp"

namespace spaces::region {

// What a process tries before it lets an allocation fail: looking for lost marks, and reaping the dead. Both cost too
// much for every failure of a full cache, so they run by the clock, and a reap also when a lessee may just have died.
class LastResort {
 public:
  // True if it did something, so that the allocation is worth another try.
  bool run(const Mapping& mapping, ClientId self);

 private:
  // The new digest, if a lessee may have died since the last reap.
  [[nodiscard]] std::optional<std::uint64_t> changed_attachments(const Mapping& mapping, ClientId self) const;

  Cell<shm::Duration> patrolled_;
  Cell<shm::Duration> next_reap_;
  Cell<std::uint64_t> attachments_;  // a digest of the kernel's record of attaches and detaches, at the last reap
};

}  // namespace spaces::region
