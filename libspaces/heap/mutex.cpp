#include "heap/mutex.hpp"

#include <linux/futex.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <new>

#include "heap/system.hpp"

namespace spaces::heap {

bool Mutex::wait() {
  constexpr int kSpins = 200;
  if (forking_) return false;
  for (int spin = 0; spin < kSpins; ++spin) {
    __builtin_ia32_pause();
    if (state_.load() == kFree && try_lock()) return true;
  }
  const system::KeepErrno keep;
  while (state_.exchange(kAwaited) != kFree) syscall(SYS_futex, &state_, FUTEX_WAIT_PRIVATE, kAwaited, nullptr);
  return true;
}

void Mutex::wake() {
  const system::KeepErrno keep;
  syscall(SYS_futex, &state_, FUTEX_WAKE_PRIVATE, 1);
}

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
