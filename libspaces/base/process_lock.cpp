#include "base/process_lock.hpp"

#include <pthread.h>

#include <array>
#include <cstddef>

namespace spaces::base {
namespace {

// glibc's PTHREAD_MUTEX_INITIALIZER is all zeros.
constinit std::array<pthread_mutex_t, static_cast<std::size_t>(LockName::kCount)> mutexes{};

void lock_all() {
  for (pthread_mutex_t& mutex : mutexes) pthread_mutex_lock(&mutex);
}

void unlock_all() {
  for (pthread_mutex_t& mutex : mutexes) pthread_mutex_unlock(&mutex);
}

// Registered first, so that they lock last: other fork handlers may still call the allocator.
[[gnu::constructor(101)]] void register_fork_handlers() { pthread_atfork(lock_all, unlock_all, unlock_all); }

}  // namespace

ProcessLock::ProcessLock(LockName name) : name_(name) { pthread_mutex_lock(&mutexes[static_cast<std::size_t>(name_)]); }

ProcessLock::~ProcessLock() { pthread_mutex_unlock(&mutexes[static_cast<std::size_t>(name_)]); }

}  // namespace spaces::base
