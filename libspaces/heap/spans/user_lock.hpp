#pragma once

#include <cstdint>

#include "base/mutex.hpp"
#include "shm/cell.hpp"

namespace spaces::heap {

// The lock of spaces_chunk_lock. It is recursive, and the user may hold it for any length of time. Other calls wait
// until it is free, and do not hold it while they work.
class UserLock {
 public:
  [[nodiscard]] bool is_locked() const { return holder_.load() != 0; }
  // Returns how many times this thread has locked it.
  [[nodiscard]] unsigned depth() const;

  void wait_until_unlocked() {
    if (is_locked()) [[unlikely]] {
      wait();
    }
  }
  void lock();
  // False if this thread does not hold it.
  bool unlock();
  // Resets the lock in a forked child, unless this thread holds it.
  void forget_other_threads();

 private:
  void wait();

  base::Mutex mutex_;
  unsigned depth_ = 0;
  shm::Cell<unsigned long> holder_;
};

}  // namespace spaces::heap
