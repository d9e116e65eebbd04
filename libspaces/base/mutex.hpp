#pragma once

#include <cstdint>

#include "shm/cell.hpp"

namespace spaces::base {

// A lock among the threads of one process. It spins briefly before it sleeps, and never changes errno.
class Mutex {
 public:
  [[nodiscard]] bool is_held() const { return state_.load() != kFree; }
  bool try_lock() { return state_.replace(kFree, kHeld); }
  void lock() {
    if (!try_lock()) wait();
  }
  void unlock() {
    if (state_.exchange(kFree) == kAwaited) [[unlikely]] {
      wake();
    }
  }

  // Frees the mutex in a forked child, in which the thread that held it does not exist.
  void reset() {
    if (is_held()) state_.store(kFree);
  }

 private:
  enum State : std::uint32_t { kFree, kHeld, kAwaited };

  void wait();
  void wake();

  shm::Cell<State> state_;
};

// Holds a Mutex or a ForkSafeMutex until the end of the scope.
template <typename AnyMutex>
class [[nodiscard]] Lock {
 public:
  explicit Lock(AnyMutex& mutex, bool needed = true) : mutex_(needed ? &mutex : nullptr) {
    if (needed) mutex.lock();
  }
  ~Lock() {
    if (mutex_ != nullptr) mutex_->unlock();
  }
  Lock(const Lock&) = delete;
  Lock& operator=(const Lock&) = delete;

 private:
  AnyMutex* mutex_;
};

}  // namespace spaces::base
