#include "daemon/worker/maintenance.hpp"

#include <fmt/core.h>

#include <cerrno>
#include <cstring>

namespace spaces::daemon {
namespace {

constexpr unsigned kShortestQuietPeriod = 3;
constexpr unsigned kLongestQuietPeriod = 96;

}  // namespace

Maintenance::Maintenance(const region::AdminHandle& admin, const inspect::StatusReader& status, bool prefault,
                         Schedule schedule, SupervisorChannel& supervisor)
    : admin_(admin),
      status_(status),
      prefault_(prefault),
      schedule_(schedule),
      supervisor_(supervisor),
      prefault_wanted_(prefault),
      quiet_since_(shm::now()),
      footprint_(status.counters().footprint),
      quiet_intervals_(kShortestQuietPeriod) {
  // A floor of the whole size is a prefault's. Any other is a client's, and stays.
  const inspect::Counters counters = status.counters();
  if (prefault || counters.floor == counters.size) admin.set_floor(prefault ? counters.size : 0);
}

void Maintenance::poll(shm::Duration now) {
  if (running()) return;
  // No event tells of the death of a client that has no slot.
  if (status_.may_need_repair() || status_.has_unslotted_clients()) request_reap();
  consider_shrinking(now);
}

// Memory that a load takes back at once was not idle, and it paid a page fault for each page: the next spell must then
// be twice as long.
void Maintenance::consider_shrinking(shm::Duration now) {
  const std::size_t footprint = status_.counters().footprint;
  if (footprint > std::exchange(footprint_, footprint)) {
    if (std::exchange(has_just_shrunk_, false)) quiet_intervals_ = std::min(2 * quiet_intervals_, kLongestQuietPeriod);
    quiet_since_ = now;
  } else if (now - quiet_since_ >= schedule_.pause_after(quiet_intervals_, shrink_cost_)) {
    if (std::exchange(has_just_shrunk_, false)) quiet_intervals_ = std::max(quiet_intervals_ / 2, kShortestQuietPeriod);
    quiet_since_ = now;
    shrink_wanted_ = status_.may_have_idle_memory();
  }
}

void Maintenance::prefault() const {
  errno = 0;
  if (admin_.populate_counted_pages()) {
    admin_.prefault(status_.counters().size);
    if (!status_.has_room_to_prefault() || errno == 0) return;
  }
  supervisor_.error(
      fmt::format("cannot prefault it: {}; see the machine's memory, and MemoryMax=", std::strerror(errno)));
}

void Maintenance::collect(shm::Duration timeout) {
  const auto done = task_.finish(timeout);
  if (!done) return;
  if (job_ == Job::kReap) blocks_reaped_ += done->result;
  if (job_ != Job::kShrink) return;
  bytes_given_back_ += done->result;
  footprint_ -= std::min(footprint_, done->result);
  has_just_shrunk_ = done->result != 0;
  // A shrink that gave memory back was no idle cost.
  shrink_cost_ = has_just_shrunk_ ? shm::Duration{} : done->cost;
}

void Maintenance::start_next() {
  if (running()) return;
  if (std::exchange(reap_wanted_, false)) {
    job_ = Job::kReap;
    task_.start([this] { return admin_.reap(); });
  } else if (std::exchange(prefault_wanted_, false)) {
    job_ = Job::kPrefault;
    task_.start([this] {
      prefault();
      return std::size_t{0};
    });
  } else if (std::exchange(shrink_wanted_, false)) {
    job_ = Job::kShrink;
    task_.start([this] { return admin_.shrink(); });
  }
}

}  // namespace spaces::daemon
