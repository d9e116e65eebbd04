#include "heap/mutex.hpp"

#include <pthread.h>

#include <new>

namespace spaces::heap {

unsigned Gate::depth() const { return holder_.load() == pthread_self() ? depth_ : 0; }

void Gate::wait() { const Lock lock(mutex_, depth() == 0); }

void Gate::close() {
  if (depth() == 0) {
    mutex_.lock();
    holder_.store(pthread_self());
  }
  ++depth_;
}

bool Gate::open() {
  if (depth() == 0) return false;
  if (--depth_ == 0) {
    holder_.store(0);
    mutex_.unlock();
  }
  return true;
}

void Gate::forget_other_threads() {
  if (depth() == 0) new (this) Gate;
}

}  // namespace spaces::heap
