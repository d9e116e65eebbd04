#pragma once

#include <cstdint>
#include <deque>
#include <vector>

#include "config/config.hpp"
#include "daemon/process/supervisor_channel.hpp"
#include "inspect/status_reader.hpp"

namespace spaces::daemon {

// Reads a chunk's header, and logs each problem once when it begins and once when it ends. It takes no lock.
class HealthMonitor {
 public:
  HealthMonitor(const inspect::StatusReader& status, shm::SegmentId segment, config::Threshold warn_at,
                SupervisorChannel& supervisor);

  // Looks for changes in the chunk's counters. A counter may have changed because it was overwritten, so the findings
  // are held back for log_pending_lines. `configured_ceiling` is the config's ceiling, or 0 if it sets none.
  void poll_counters(shm::Duration now, std::size_t configured_ceiling);
  [[nodiscard]] bool has_pending_lines() const { return !pending_.empty(); }
  // Logs what was found up to `checked`, which is the start time of a check that the chunk passed.
  void log_pending_lines(shm::Duration checked);

  void poll_locks(shm::Duration now);

  [[nodiscard]] bool over_threshold() const { return over_threshold_; }
  // Whether another process has held the mutex or the chunk's lock for too long.
  [[nodiscard]] bool is_blocked() const { return mutex_.too_long || user_lock_.too_long; }

 private:
  struct Refusals {
    const char* why;
    std::uint64_t seen;
    std::uint64_t unreported = 0;
    unsigned quiet_polls = 0;
  };

  struct LockWatch {
    const char* what;
    region::LockKind kind;
    inspect::LockState state{};
    shm::Duration since{};
    bool too_long = false;
  };

  struct PendingLine {
    shm::Duration seen;
    Message line;
  };

  void defer_line(MessageType level, std::string text) { pending_.push_back({polled_at_, {level, std::move(text)}}); }
  void check_ceiling(std::size_t ceiling, std::size_t configured);
  void check_usage(const inspect::Counters& counters, std::size_t ceiling);
  void check_repairs(std::uint64_t repairs);
  void check_refusals(Refusals& refusals, std::uint64_t count);
  void name_refused_clients();
  void check_lock(LockWatch& watch, inspect::LockState state, shm::Duration now);

  const inspect::StatusReader& status_;
  shm::SegmentId segment_;
  config::Threshold warn_at_;
  SupervisorChannel& supervisor_;
  shm::Duration polled_at_{};
  std::deque<PendingLine> pending_;
  bool ceiling_is_lifted_ = false;
  bool over_threshold_ = false;
  std::uint64_t repairs_;
  Refusals at_ceiling_;
  Refusals when_full_;
  Refusals at_quota_;
  std::vector<inspect::ClientRefusals> refused_;  // as of the last look
  std::vector<inspect::ClientRefusals> named_;    // the clients that were logged since the refusals began
  LockWatch mutex_{"mutex", region::LockKind::kAllocator};
  LockWatch user_lock_{"lock", region::LockKind::kChunk};
};

}  // namespace spaces::daemon
