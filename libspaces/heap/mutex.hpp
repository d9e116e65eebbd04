#pragma once

#include <cstdint>

#include "base/fork.hpp"
#include "shm/cell.hpp"

namespace spaces::heap {

using shm::Cell;

using base::Lock;
using Mutex = base::ForkSafeMutex;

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

  base::Mutex mutex_;
  unsigned depth_ = 0;
  Cell<unsigned long> holder_;
};

}  // namespace spaces::heap
