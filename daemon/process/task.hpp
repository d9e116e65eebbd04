#pragma once

#include <chrono>
#include <future>
#include <optional>
#include <system_error>
#include <thread>
#include <utility>

#include "shm/clock.hpp"

namespace spaces::daemon {

// Starts a detached thread. Throws if a resource limit prevents it.
template <typename Work>
void start_thread(Work work) {
  try {
    std::thread(std::move(work)).detach();
  } catch (const std::system_error& error) {
    throw std::system_error(error.code(), "cannot start a thread");
  }
}

// Runs work on a thread of its own, so that the worker keeps watching the chunk while the work blocks or takes long.
// Nobody joins that thread, so whatever the work refers to must last until the process ends.
template <typename Result>
class Task {
 public:
  struct Done {
    Result result;
    shm::Duration cost;  // the processor time that the work took
  };

  template <typename Work>
  void start(Work work) {
    std::packaged_task<Done()> task(
        [work] { return Done{.result = work(), .cost = shm::read_clock(CLOCK_THREAD_CPUTIME_ID)}; });
    future_ = task.get_future();
    start_thread(std::move(task));
  }

  // Whether the work has been started, and `finish` has not yet returned its result.
  [[nodiscard]] bool running() const { return future_.valid(); }

  std::optional<Done> finish(shm::Duration timeout = {}) {
    if (!running() || future_.wait_for(timeout) != std::future_status::ready) return std::nullopt;
    return future_.get();
  }

 private:
  std::future<Done> future_;
};

}  // namespace spaces::daemon
