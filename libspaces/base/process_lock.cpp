#include "base/process_lock.hpp"

#include <pthread.h>

#include <array>
#include <cstddef>

#include "shm/cell.hpp"

namespace spaces::base {
namespace {

// glibc's PTHREAD_MUTEX_INITIALIZER is all zeros.
constinit std::array<pthread_mutex_t, static_cast<std::size_t>(LockName::kCount)> mutexes{};

constinit shm::Cell<const ForkHooks*> fork_hooks;
constinit const ForkHooks* hooks_in_fork = nullptr;
constinit shm::Cell<bool> fork_handlers_disabled;
// It holds every lock, and the fork handlers of a library that started before this one may still call the allocator.
constinit thread_local bool is_forking = false;

pthread_mutex_t& mutex_named(LockName name) { return mutexes[static_cast<std::size_t>(name)]; }

void lock_all() {
  if (fork_handlers_disabled.load()) return;
  for (pthread_mutex_t& mutex : mutexes) pthread_mutex_lock(&mutex);
  is_forking = true;
  hooks_in_fork = fork_hooks.load();
  if (hooks_in_fork != nullptr) hooks_in_fork->before();
}

template <bool kInChild>
void unlock_all() {
  if (!is_forking) return;
  if (hooks_in_fork != nullptr) hooks_in_fork->after(kInChild);
  is_forking = false;
  for (pthread_mutex_t& mutex : mutexes) pthread_mutex_unlock(&mutex);
}

[[gnu::constructor(101)]] void register_at_start() { register_fork_handlers(); }

}  // namespace

void register_fork_handlers() {
  static constinit shm::Cell<bool> registered;
  if (!registered.exchange(true)) pthread_atfork(lock_all, unlock_all<false>, unlock_all<true>);
}

ProcessLock::ProcessLock(LockName name) : name_(name) {
  if (!is_forking) pthread_mutex_lock(&mutex_named(name_));
}

ProcessLock::~ProcessLock() {
  if (!is_forking) pthread_mutex_unlock(&mutex_named(name_));
}

void set_fork_hooks(const ForkHooks& hooks) {
  if (fork_hooks.load() != nullptr) return;
  const ProcessLock lock(LockName::kTables);  // not while a fork that has missed them is under way
  fork_hooks.store(&hooks);
}

void disable_fork_handlers() { fork_handlers_disabled.store(true); }

}  // namespace spaces::base
