#pragma once

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <optional>

#include "shm/cell.hpp"
#include "shm/clock.hpp"

// Sleeping on a word of memory. These functions keep errno, and are not cancellation points.
namespace spaces::shm {

// Sleeps while `word` holds `value`, and may return early. Returns false only if the timeout ran out.
template <typename T>
  requires(sizeof(T) == sizeof(std::uint32_t))
bool futex_wait(Cell<T>& word, T value, std::optional<Duration> timeout = std::nullopt) {
  const int saved_errno = errno;
  const timespec limit = to_timespec(timeout.value_or(Duration{}));
  const bool timed_out =
      syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, value, timeout ? &limit : nullptr) != 0 && errno == ETIMEDOUT;
  errno = saved_errno;
  return !timed_out;
}

template <typename T>
void futex_wake(Cell<T>& word, int sleepers) {
  const int saved_errno = errno;
  syscall(SYS_futex, &word, FUTEX_WAKE_PRIVATE, sleepers);
  errno = saved_errno;
}

// Sleeps while the low half of a word in shared memory holds that of `value`, and may return early.
template <typename T>
  requires(sizeof(T) == sizeof(std::uint64_t))
void shared_futex_wait(Cell<T>& word, T value, Duration timeout) {
  const int saved_errno = errno;
  const timespec limit = to_timespec(timeout);
  syscall(SYS_futex, &word, FUTEX_WAIT, static_cast<std::uint32_t>(std::bit_cast<std::uint64_t>(value)), &limit);
  errno = saved_errno;
}

// Wakes every thread that sleeps on a word in shared memory.
template <typename T>
void shared_futex_wake(Cell<T>& word) {
  const int saved_errno = errno;
  syscall(SYS_futex, &word, FUTEX_WAKE, INT32_MAX);
  errno = saved_errno;
}

}  // namespace spaces::shm
