#pragma once

#include <cstddef>
#include <span>

namespace spaces::debug {

// A thread that is not running. Its registers are on its stack, and nothing below `stack_pointer` is in use.
struct StoppedThread {
  const std::byte* stack_pointer;
  const std::byte* control_block;  // what pthread_self returns
};

// Holds every other thread in a signal handler for as long as it lives, so that no pointer moves or hides in a
// register. The caller is in a session.
class [[nodiscard]] StopTheWorld {
 public:
  // The caller's own registers are saved above `stack_pointer`.
  explicit StopTheWorld(const std::byte* stack_pointer);
  ~StopTheWorld();
  StopTheWorld(const StopTheWorld&) = delete;
  StopTheWorld& operator=(const StopTheWorld&) = delete;

  // The caller is one of them.
  [[nodiscard]] std::span<const StoppedThread> threads() const { return threads_; }
  // False if some thread did not answer in time.
  [[nodiscard]] bool is_complete() const { return is_complete_; }
  // False if the threads could not even be listed.
  [[nodiscard]] bool knows_threads() const { return knows_threads_; }

 private:
  std::span<const StoppedThread> threads_;
  bool is_complete_ = true;
  bool knows_threads_ = false;
};

}  // namespace spaces::debug
