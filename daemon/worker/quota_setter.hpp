#pragma once

#include <cstddef>
#include <optional>

#include "daemon/process/supervisor_channel.hpp"
#include "daemon/process/task.hpp"
#include "daemon/worker/schedule.hpp"
#include "region/chunk/admin_handle.hpp"

namespace spaces::daemon {

// Sets the config's quota. That upgrades the chunk, which fails while a program of release 0.1.0 is attached, so it
// keeps trying. A try can take half a second, so it runs on a thread of its own.
class QuotaSetter {
 public:
  QuotaSetter(const region::AdminHandle& admin, Schedule schedule, SupervisorChannel& supervisor);

  // Replaces any quota that has yet to be set. 0 is none.
  void request(std::size_t quota);
  // Collects the result of a try that has ended, and starts the next if it is due and `may_write` is true.
  void poll(shm::Duration now, bool may_write);

  [[nodiscard]] bool running() const { return task_.running(); }
  [[nodiscard]] bool is_pending() const { return wanted_.has_value(); }
  // Whether the last request has neither succeeded nor failed yet.
  [[nodiscard]] bool awaits_first_try() const { return wanted_ && !has_failed_; }

 private:
  struct Attempt {
    std::size_t quota = 0;
    std::optional<std::size_t> before;  // empty if it failed
    base::Fault fault;
  };

  void report(const Attempt& attempt, shm::Duration now);

  const region::AdminHandle& admin_;
  shm::Duration pause_;
  SupervisorChannel& supervisor_;
  Task<Attempt> task_;
  std::optional<std::size_t> wanted_;
  bool has_failed_ = false;
  shm::Duration due_{};
};

}  // namespace spaces::daemon
