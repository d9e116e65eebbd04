#include "heap/spans/user_lock.hpp"

#include <pthread.h>

#include <new>

namespace spaces::heap {

unsigned UserLock::depth() const { return holder_.load() == pthread_self() ? depth_ : 0; }

void UserLock::wait() { const base::Lock guard(mutex_, depth() == 0); }

void UserLock::lock() {
  if (depth() == 0) {
    mutex_.lock();
    holder_.store(pthread_self());
  }
  ++depth_;
}

bool UserLock::unlock() {
  if (depth() == 0) return false;
  if (--depth_ == 0) {
    holder_.store(0);
    mutex_.unlock();
  }
  return true;
}

void UserLock::forget_other_threads() {
  if (depth() == 0) new (this) UserLock;
}

}  // namespace spaces::heap
