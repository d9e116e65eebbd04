#pragma once

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <optional>

#include "shm/cell.hpp"
#include "shm/clock.hpp"

// Sleeping on a word of this process's private memory. These functions keep errno, and are not cancellation points.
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

}  // namespace spaces::shm
