#include "base/mutex.hpp"

#include "shm/futex.hpp"

namespace spaces::base {

void Mutex::wait() {
  constexpr int kSpins = 200;
  for (int spin = 0; spin < kSpins; ++spin) {
    __builtin_ia32_pause();
    if (!is_held() && try_lock()) return;
  }
  while (state_.exchange(kAwaited) != kFree) shm::futex_wait(state_, kAwaited);
}

void Mutex::wake() { shm::futex_wake(state_, 1); }

}  // namespace spaces::base
