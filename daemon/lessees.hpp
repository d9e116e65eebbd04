#pragma once

#include <poll.h>

#include <vector>

#include "daemon/descriptor.hpp"
#include "region/clients/namespaces.hpp"

namespace spaces::daemon {

// Notices the death of a client that has leases. Each has a pidfd, so a death is an event, and a client that lives
// costs one read of /proc in all.
class Lessees {
 public:
  explicit Lessees(region::NamespaceMatch match);

  // Readable when one of them has ended.
  [[nodiscard]] pollfd awaited() const { return {.fd = deaths_.number(), .events = POLLIN, .revents = 0}; }
  // To be called then.
  void forget_the_dead();

  // Starts to watch new lessees. True if a client is gone and its leases are not.
  bool any_to_reap(const region::Tables& tables);

 private:
  struct Watched {
    shm::ProcessId process;
    Descriptor pidfd;
  };

  bool is_dead(const region::Tables& tables, const region::ClientSlot& slot, std::uint32_t index);

  Descriptor deaths_;
  region::NamespaceMatch match_;
  std::vector<Watched> by_slot_;
};

}  // namespace spaces::daemon
