#include "daemon/worker/lease_holders.hpp"

#include <sys/epoll.h>
#include <sys/syscall.h>

#include "inspect/error.hpp"

namespace spaces::daemon {

LeaseHolders::LeaseHolders(const inspect::StatusReader& status)
    : status_(status), deaths_(inspect::checked(epoll_create1(0), "epoll_create1")) {}

void LeaseHolders::drop_exited() {
  for (epoll_event event{}; epoll_wait(deaths_.number(), &event, 1, 0) == 1;) by_slot_[event.data.u32] = {};
}

bool LeaseHolders::any_to_reap() {
  const std::vector<inspect::SlotLeases> slots = status_.leases_by_slot();
  by_slot_.resize(slots.size());
  bool found = false;
  for (std::uint32_t index = 0; index < slots.size(); ++index) {
    const auto& [holder, awaits_reap] = slots[index];
    if (!holder) by_slot_[index] = {};
    found |= holder ? is_dead(*holder, index) : awaits_reap;
  }
  return found;
}

bool LeaseHolders::is_dead(shm::ProcessId process, std::uint32_t index) {
  Watched& watched = by_slot_[index];
  if (watched.pidfd && watched.process == process) return false;
  watched = {};
  // The pidfd is opened before /proc is read. If the process is then found alive, the pidfd cannot refer to a later
  // process that reused its pid.
  inspect::Descriptor pidfd(static_cast<int>(syscall(SYS_pidfd_open, status_.local_pid_of_slot(index), 0)));
  const shm::Liveness liveness = status_.liveness_of_slot(index);
  // If there is no pidfd, or /proc gives no answer, the process is not watched and the next call asks again.
  epoll_event event{.events = EPOLLIN, .data = {.u32 = index}};
  if (liveness == shm::Liveness::kAlive && epoll_ctl(deaths_.number(), EPOLL_CTL_ADD, pidfd.number(), &event) == 0) {
    watched = {process, std::move(pidfd)};
  }
  return liveness == shm::Liveness::kDead;
}

}  // namespace spaces::daemon
