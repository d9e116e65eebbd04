#pragma once

#include <algorithm>
#include <optional>
#include <string>

#include "daemon/process/supervisor_channel.hpp"
#include "daemon/process/task.hpp"
#include "daemon/worker/schedule.hpp"
#include "inspect/status_reader.hpp"

namespace spaces::daemon {

// Checks a chunk as `spacesctl check` does, once at the start and then periodically. Logs when the result changes.
class Checker {
 public:
  Checker(const inspect::StatusReader& status, Schedule schedule, SupervisorChannel& supervisor);

  // Finds a header that was overwritten, at the cost of a few loads.
  void check_header();
  // Collects a check that has ended, and starts one that is due.
  void poll(shm::Duration now);
  // Makes the next check due as soon as the cost of the last one allows.
  void expedite() { due_ = std::min(due_, earliest_); }

  [[nodiscard]] bool running() const { return check_.running(); }
  [[nodiscard]] bool passed() const { return passed_; }
  // Returns the time at which the last completed check began.
  [[nodiscard]] shm::Duration checked_at() const { return checked_at_; }

 private:
  using Problem = std::optional<std::string>;

  [[nodiscard]] Problem header_problem() const;
  [[nodiscard]] Problem first_problem() const;
  void record(const Problem& problem);

  const inspect::StatusReader& status_;
  Schedule schedule_;
  SupervisorChannel& supervisor_;
  Task<Problem> check_;
  shm::Duration started_at_{};
  shm::Duration checked_at_{};
  shm::Duration earliest_{};
  shm::Duration due_{};
  bool passed_ = true;
};

}  // namespace spaces::daemon
