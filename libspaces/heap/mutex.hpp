#pragma once

#include <cstdint>

#include "shm/cell.hpp"

namespace spaces::heap {

using shm::Cell;

// For sections of well under a microsecond: it spins briefly before it sleeps.
class Mutex {
 public:
  [[nodiscard]] bool is_held() const { return state_.load() != kFree; }
  bool try_lock() { return state_.replace(kFree, kHeld); }
  // False, and nothing to unlock, in a thread that is forking. That thread holds every lock already, and other
  // libraries' fork handlers may call malloc.
  bool lock() { return try_lock() || wait(); }
  void unlock() {
    if (state_.exchange(kFree) == kAwaited) [[unlikely]] {
      wake();
    }
  }

  static void set_forking(bool forking) { forking_ = forking; }

 private:
  enum State : std::uint32_t { kFree, kHeld, kAwaited };

  bool wait();
  void wake();

  static constinit inline thread_local bool forking_ = false;

  Cell<State> state_;
};

class [[nodiscard]] Lock {
 public:
  explicit Lock(Mutex& mutex, bool needed = true) : mutex_(needed && mutex.lock() ? &mutex : nullptr) {}
  ~Lock() {
    if (mutex_ != nullptr) mutex_->unlock();
  }
  Lock(const Lock&) = delete;
  Lock& operator=(const Lock&) = delete;

 private:
  Mutex* mutex_;
};

// The lock of spaces_chunk_lock: recursive, and held for as long as its user likes. Calls pass it and do not hold it.
class Gate {
 public:
  [[nodiscard]] bool is_closed() const { return holder_.load() != 0; }
  // How often this thread holds it.
  [[nodiscard]] unsigned depth() const;

  void pass() {
    if (is_closed()) [[unlikely]] {
      wait();
    }
  }
  void close();
  // False if this thread does not hold it.
  bool open();
  // In a forked child, where another thread that held it does not exist.
  void forget_other_threads();

 private:
  void wait();

  Mutex mutex_;
  unsigned depth_ = 0;
  Cell<unsigned long> holder_;
};

}  // namespace spaces::heap
