#pragma once

#include <poll.h>

#include <vector>

#include "inspect/descriptor.hpp"
#include "region/clients/namespaces.hpp"

namespace spaces::daemon {

// Notices the death of a client that has leases. Each has a pidfd, so a death is an event, and a client that lives
// costs one read of /proc in all.
class LeaseHolders {
 public:
  explicit LeaseHolders(region::NamespaceMatch match);

  // Readable when one of them has ended.
  [[nodiscard]] pollfd poll_entry() const { return {.fd = deaths_.number(), .events = POLLIN, .revents = 0}; }
  // To be called then.
  void drop_exited();

  // Starts to watch new lessees. True if a client is gone and its leases are not.
  bool any_to_reap(const region::Tables& tables);

 private:
  struct Watched {
    shm::ProcessId process;
    inspect::Descriptor pidfd;
  };

  bool is_dead(const region::Tables& tables, const region::ClientSlot& slot, std::uint32_t index);

  inspect::Descriptor deaths_;
  region::NamespaceMatch match_;
  std::vector<Watched> by_slot_;
};

}  // namespace spaces::daemon
