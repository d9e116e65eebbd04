#pragma once

#include <poll.h>

#include <vector>

#include "inspect/descriptor.hpp"
#include "inspect/status_reader.hpp"

namespace spaces::daemon {

// Notices the death of a client that has leases. Each has a pidfd, so a death is an event, and a client that lives
// costs one read of /proc in all.
class LeaseHolders {
 public:
  explicit LeaseHolders(const inspect::StatusReader& status);

  // Readable when one of them has ended.
  [[nodiscard]] pollfd poll_entry() const { return {.fd = deaths_.number(), .events = POLLIN, .revents = 0}; }
  // To be called then.
  void drop_exited();

  // Starts to watch new lessees. True if a client is gone and its leases are not.
  bool any_to_reap();

 private:
  struct Watched {
    shm::ProcessId process;
    inspect::Descriptor pidfd;
  };

  bool is_dead(shm::ProcessId process, std::uint32_t index);

  const inspect::StatusReader& status_;
  inspect::Descriptor deaths_;
  std::vector<Watched> by_slot_;
};

}  // namespace spaces::daemon
