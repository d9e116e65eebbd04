#pragma once

#include <cstddef>
#include <span>

namespace spaces::debug {

// A thread that is not running. Its registers are on its stack, and nothing below `stack_pointer` is in use.
struct PausedThread {
  const std::byte* stack_pointer;
  const std::byte* control_block;  // what pthread_self returns
};

// Holds every other thread in a signal handler for as long as it lives, so that no pointer moves or hides in a
// register. The caller is in a session.
class [[nodiscard]] Pause {
 public:
  // The caller's own registers are saved above `stack_pointer`.
  explicit Pause(const std::byte* stack_pointer);
  ~Pause();
  Pause(const Pause&) = delete;
  Pause& operator=(const Pause&) = delete;

  // The caller is one of them.
  [[nodiscard]] std::span<const PausedThread> threads() const { return threads_; }
  // False if some thread did not answer in time.
  [[nodiscard]] bool is_complete() const { return is_complete_; }
  // False if the threads could not even be listed.
  [[nodiscard]] bool knows_threads() const { return knows_threads_; }

 private:
  std::span<const PausedThread> threads_;
  bool is_complete_ = true;
  bool knows_threads_ = false;
};

}  // namespace spaces::debug
