#include "base/process_lock.hpp"

#include <array>
#include <cstddef>

namespace spaces::base {
namespace {

constinit std::array<ForkSafeMutex, static_cast<std::size_t>(LockName::kCount)> mutexes{};

constexpr ForkHooks kProcessLockHooks{
    .prepare =
        [] {
          for (ForkSafeMutex& mutex : mutexes) mutex.drain();
        },
    .child =
        [](bool /*in_forking_thread*/) {
          for (ForkSafeMutex& mutex : mutexes) mutex.reset();
        },
};

}  // namespace

ProcessLock::ProcessLock(LockName name) : name_(name) {
  set_fork_hooks(ForkParticipant::kProcessLocks, kProcessLockHooks);
  mutexes[static_cast<std::size_t>(name_)].lock();
}

ProcessLock::~ProcessLock() { mutexes[static_cast<std::size_t>(name_)].unlock(); }

}  // namespace spaces::base
