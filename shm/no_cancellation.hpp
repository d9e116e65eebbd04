#pragma once

#include <pthread.h>

namespace spaces::shm {

// Defers the cancellation of this thread. The library is built without exceptions, so no destructor of it would run: a
// thread that was cancelled in open, read, write, close or a sleep would keep its locks and descriptors for ever.
class [[nodiscard]] NoCancellation {
 public:
  NoCancellation() { pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &before_); }
  ~NoCancellation() { pthread_setcancelstate(before_, nullptr); }
  NoCancellation(const NoCancellation&) = delete;
  NoCancellation& operator=(const NoCancellation&) = delete;

 private:
  int before_ = 0;
};

}  // namespace spaces::shm
