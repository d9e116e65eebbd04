#pragma once

#include <algorithm>
#include <optional>

#include "shm/clock.hpp"
#include "shm/robust_mutex.hpp"

namespace spaces::region {

// How long one call may wait for locks whose holders may be stopped. A function that takes a Wait gives up when it runs
// out, leaves the region consistent, and its caller asks ran_out(). Only time spent waiting counts.
class Wait {
 public:
  // Waits for ever.
  Wait() = default;
  explicit Wait(std::optional<shm::Duration> limit) : left_(limit) {}
  // For work that can be skipped. It outlasts a holder that is running, and does not wait twice for one that is
  // stopped.
  static Wait briefly() {
    Wait wait(shm::RobustMutex::kRetryEvery);
    wait.is_brief_ = true;
    return wait;
  }

  [[nodiscard]] bool is_brief() const { return is_brief_; }
  [[nodiscard]] bool ran_out() const { return ran_out_; }

  // Calls `attempt` with a timeout until it returns true. Returns false if the time ran out first.
  template <typename Attempt>
  bool until(Attempt attempt) const {
    for (bool is_done = attempt(shm::Duration{}); !is_done;) {
      if (left_ && *left_ <= shm::Duration{}) {
        ran_out_ = true;
        return false;
      }
      const shm::Duration started = shm::now();
      is_done = attempt(std::min(left_.value_or(shm::Duration::max()), shm::RobustMutex::kRetryEvery));
      if (left_) *left_ -= shm::now() - started;
    }
    return true;
  }
  // Leaves no time, so that from now on each lock is tried once.
  void use_up() const { left_ = shm::Duration{}; }

 private:
  mutable std::optional<shm::Duration> left_;
  mutable bool ran_out_ = false;
  bool is_brief_ = false;
};

}  // namespace spaces::region
