#include "daemon/worker/lease_holders.hpp"

#include <sys/epoll.h>
#include <sys/syscall.h>

#include "inspect/error.hpp"

namespace spaces::daemon {

LeaseHolders::LeaseHolders(region::NamespaceMatch match)
    : deaths_(inspect::checked(epoll_create1(0), "epoll_create1")), match_(match) {}

void LeaseHolders::drop_exited() {
  for (epoll_event event{}; epoll_wait(deaths_.number(), &event, 1, 0) == 1;) by_slot_[event.data.u32] = {};
}

bool LeaseHolders::any_to_reap(const region::Tables& tables) {
  if (tables.header().lease_holders.load() == 0) {
    by_slot_.clear();
    return false;
  }
  const std::span<const region::ClientSlot> slots = tables.clients();
  by_slot_.resize(slots.size());
  bool found = false;
  for (std::uint32_t index = 0; index < slots.size(); ++index) {
    const region::ClientState state = slots[index].state.load();
    if (state == region::ClientState::kActive && slots[index].has_leased.load() != 0) {
      found |= is_dead(tables, slots[index], index);
    } else {
      found |= state == region::ClientState::kDying;
      by_slot_[index] = {};
    }
  }
  return found;
}

bool LeaseHolders::is_dead(const region::Tables& tables, const region::ClientSlot& slot, std::uint32_t index) {
  const shm::ProcessId process = slot.process.load();
  Watched& watched = by_slot_[index];
  if (watched.pidfd && watched.process == process) return false;
  watched = {};
  // Opened before /proc is read: if the process is then found alive, the pidfd is not of a later one with its pid.
  inspect::Descriptor pidfd(static_cast<int>(syscall(SYS_pidfd_open, process.pid(), 0)));
  const shm::Liveness liveness = region::liveness_of(tables, slot, match_);
  // With no pidfd to be had, or no answer from /proc, the next look asks again.
  epoll_event event{.events = EPOLLIN, .data = {.u32 = index}};
  if (liveness == shm::Liveness::kAlive && epoll_ctl(deaths_.number(), EPOLL_CTL_ADD, pidfd.number(), &event) == 0) {
    watched = {process, std::move(pidfd)};
  }
  return liveness == shm::Liveness::kDead;
}

}  // namespace spaces::daemon
