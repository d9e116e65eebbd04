#pragma once

#include <chrono>
#include <future>
#include <optional>
#include <utility>

#include "shm/clock.hpp"

namespace spaces::daemon {

// Work on a thread of its own, so that the worker goes on watching while it waits or takes long.
template <typename Result>
class Task {
 public:
  struct Done {
    Result result;
    shm::Duration cost;  // in processor time
  };

  template <typename Work>
  void start(Work work) {
    future_ = std::async(std::launch::async,
                         [work] { return Done{.result = work(), .cost = shm::read_clock(CLOCK_THREAD_CPUTIME_ID)}; });
  }

  // From start until finish has given its result.
  [[nodiscard]] bool running() const { return future_.valid(); }

  std::optional<Done> finish(shm::Duration patience = {}) {
    if (!running() || future_.wait_for(patience) != std::future_status::ready) return std::nullopt;
    return future_.get();
  }

 private:
  std::future<Done> future_;
};

}  // namespace spaces::daemon
