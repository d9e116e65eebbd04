#pragma once

#include <cstddef>
#include <cstdint>

#include "daemon/process/supervisor_channel.hpp"
#include "daemon/process/task.hpp"
#include "daemon/worker/schedule.hpp"
#include "inspect/status_reader.hpp"
#include "region/chunk/admin_handle.hpp"

namespace spaces::daemon {

// Does all of a worker's jobs that need the chunk's mutex, one at a time. A job waits for as long as a client holds the
// mutex or the lock, so it runs on a thread of its own.
class Maintenance {
 public:
  // With `prefault` it makes the chunk resident on request, and never shrinks it below its ceiling.
  Maintenance(const region::AdminHandle& admin, const inspect::StatusReader& status, bool prefault, Schedule schedule,
              SupervisorChannel& supervisor);

  void request_reap() { reap_wanted_ = true; }
  // A prefault stops at the lower of the chunk's ceiling and the config's, which is 0 if there is none.
  void request_prefault(std::size_t configured_ceiling);
  // Checks whether a dead process left work half done, and whether there is idle memory to give back.
  void poll(shm::Duration now);
  // Collects the result of the job that has ended, if any.
  void collect(shm::Duration timeout = {});
  // Starts the most urgent job that is wanted, unless one is running.
  void start_next();

  [[nodiscard]] bool running() const { return task_.running(); }
  [[nodiscard]] bool prefaulting() const { return prefault_wanted_ || (running() && job_ == Job::kPrefault); }
  [[nodiscard]] std::uint64_t blocks_reaped() const { return blocks_reaped_; }
  [[nodiscard]] std::uint64_t bytes_given_back() const { return bytes_given_back_; }

 private:
  enum class Job : std::uint8_t { kReap, kPrefault, kShrink };

  void prefault(std::size_t goal) const;
  void consider_shrinking(shm::Duration now);

  const region::AdminHandle& admin_;
  const inspect::StatusReader& status_;
  bool prefault_;
  Schedule schedule_;
  SupervisorChannel& supervisor_;
  Task<std::size_t> task_;
  Job job_{};
  bool reap_wanted_ = false;
  bool prefault_wanted_ = false;
  std::size_t prefault_goal_ = 0;
  bool shrink_wanted_ = false;
  std::uint64_t blocks_reaped_ = 0;
  std::uint64_t bytes_given_back_ = 0;

  // A shrink follows a quiet period, in which the footprint did not grow.
  shm::Duration quiet_since_;
  std::size_t footprint_ = 0;  // as of the last poll
  unsigned quiet_intervals_;
  shm::Duration shrink_cost_{};
  bool has_just_shrunk_ = false;
};

}  // namespace spaces::daemon
