#pragma once

#include <cstdint>
#include <optional>

#include "region/pages/guard.hpp"
#include "shm/clock.hpp"

namespace spaces::region {

// The recovery that allocations do themselves, so that a chunk needs no daemon: finding lost marks, and reaping dead
// clients. Both cost too much for every failure of a full cache. So they run at intervals, and a reap also runs when a
// client with leases may just have died.
class Recovery {
 public:
  // To be called before an allocation fails. Returns true if it did something, so that another try is worthwhile.
  bool run(const Mapping& mapping, ClientId self, const Wait& wait);

  // Reaps each time the chunk has grown by about a third, so that dead clients' leases do not pile up.
  void reap_before_growing(const Mapping& mapping, ClientId self);

 private:
  struct Reason {
    bool is_due = false;
    std::uint64_t attachments = 0;
  };

  // Whether a client other than this one may have died with leases since the last reap.
  [[nodiscard]] Reason look_for_death(const Mapping& mapping, ClientId self, shm::Duration now) const;
  std::size_t reap_and_rest(const Mapping& mapping, Reason reason, shm::Duration now, const Wait& wait);

  Cell<shm::Duration> rescanned_at_;
  Cell<shm::Duration> next_routine_reap_;
  Cell<shm::Duration> rested_at_;    // the time at which reaps are back within their share
  Cell<std::uint64_t> attachments_;  // a digest of the kernel's record of attaches and detaches, at the last reap
};

}  // namespace spaces::region
