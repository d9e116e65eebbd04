#pragma once

#include <cstdint>

#include "base/mutex.hpp"
#include "shm/cell.hpp"

namespace spaces::heap {

// The lock of spaces_chunk_lock: recursive, and held for as long as its user likes. Calls pass it and do not hold it.
class UserLock {
 public:
  [[nodiscard]] bool is_locked() const { return holder_.load() != 0; }
  // How often this thread holds it.
  [[nodiscard]] unsigned depth() const;

  void wait_until_unlocked() {
    if (is_locked()) [[unlikely]] {
      wait();
    }
  }
  void lock();
  // False if this thread does not hold it.
  bool unlock();
  // In a forked child, where another thread that held it does not exist.
  void forget_other_threads();

 private:
  void wait();

  base::Mutex mutex_;
  unsigned depth_ = 0;
  shm::Cell<unsigned long> holder_;
};

}  // namespace spaces::heap
