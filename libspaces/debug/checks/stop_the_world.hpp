#pragma once

#include <cstddef>
#include <span>

namespace spaces::debug {

// A stopped thread. Its registers are saved on its stack, and nothing below `stack_pointer` is in use.
struct StoppedThread {
  const std::byte* stack_pointer;
  const std::byte* control_block;  // what pthread_self returns
};

// Holds every other thread in a signal handler while this object exists, so that no pointer moves or hides in a
// register. The caller must hold a LockedHeap.
class [[nodiscard]] StopTheWorld {
 public:
  // The caller's own registers are saved above `stack_pointer`.
  explicit StopTheWorld(const std::byte* stack_pointer);
  ~StopTheWorld();
  StopTheWorld(const StopTheWorld&) = delete;
  StopTheWorld& operator=(const StopTheWorld&) = delete;

  // Returns the stopped threads and the calling thread.
  [[nodiscard]] std::span<const StoppedThread> threads() const { return threads_; }
  // Whether every thread stopped before the timeout.
  [[nodiscard]] bool is_complete() const { return is_complete_; }
  // Whether the process's threads could be listed, which needs /proc and a free descriptor.
  [[nodiscard]] bool knows_threads() const { return knows_threads_; }

 private:
  std::span<const StoppedThread> threads_;
  bool is_complete_ = true;
  bool knows_threads_ = false;
};

}  // namespace spaces::debug
