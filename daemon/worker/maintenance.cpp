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
      quiet_since_(shm::now()),
      footprint_(status.counters().footprint),
      quiet_intervals_(kShortestQuietPeriod) {
  // A floor of the whole size was set for prefaulting. Any other floor was set by a client, and is left alone.
  const inspect::Counters counters = status.counters();
  if (prefault || counters.floor == counters.size) admin.set_floor(prefault ? counters.size : 0);
}

void Maintenance::request_prefault(std::size_t configured_ceiling) {
  prefault_wanted_ = prefault_;
  prefault_goal_ = configured_ceiling != 0 ? configured_ceiling : status_.counters().size;
}

void Maintenance::poll(shm::Duration now) {
  if (running()) return;
  // A client that has no slot is not watched, so only a reap can find that it died.
  if (status_.may_need_repair() || status_.has_unslotted_clients()) request_reap();
  consider_shrinking(now);
}

// Requests a shrink after a quiet period, in which the footprint did not grow. If the load takes the memory back at
// once, it was not idle and each page cost a page fault, so the next quiet period is twice as long.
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

void Maintenance::prefault(std::size_t goal) const {
  errno = 0;
  if (admin_.populate_counted_pages()) {
    admin_.prefault(goal);
    if (!status_.has_room_to_prefault(goal) || errno == 0) return;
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
  // Only a shrink that gave nothing back counts as wasted time, which delays the next one.
  shrink_cost_ = has_just_shrunk_ ? shm::Duration{} : done->cost;
}

void Maintenance::start_next() {
  if (running()) return;
  if (std::exchange(reap_wanted_, false)) {
    job_ = Job::kReap;
    task_.start([this] { return admin_.reap(); });
  } else if (std::exchange(prefault_wanted_, false)) {
    job_ = Job::kPrefault;
    task_.start([this, goal = prefault_goal_] {
      prefault(goal);
      return std::size_t{0};
    });
  } else if (std::exchange(shrink_wanted_, false)) {
    job_ = Job::kShrink;
    task_.start([this] { return admin_.shrink(); });
  }
}

}  // namespace spaces::daemon
