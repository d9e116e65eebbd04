#pragma once

#include <poll.h>

#include <vector>

#include "inspect/descriptor.hpp"
#include "inspect/status_reader.hpp"

namespace spaces::daemon {

// Notices the death of a client that has leases. It keeps a pidfd for each, so a death is an event, and a live client
// costs only one read of /proc in total.
class LeaseHolders {
 public:
  explicit LeaseHolders(const inspect::StatusReader& status);

  // Returns a poll entry that is readable when a lease holder has exited.
  [[nodiscard]] pollfd poll_entry() const { return {.fd = deaths_.number(), .events = POLLIN, .revents = 0}; }
  // Stops watching the lease holders that have exited. Call it when the poll entry is readable.
  void drop_exited();

  // Starts to watch new lease holders. Returns true if a client is gone and its leases are not yet freed.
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
