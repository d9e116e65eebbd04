#pragma once

#include <chrono>
#include <cstdint>
#include <ctime>

#include "shm/no_cancellation.hpp"

// std::chrono's clocks live in libstdc++, which the library must not need. Its durations are header-only.
namespace spaces::shm {

using Duration = std::chrono::nanoseconds;

// Seconds since 1970.
enum class WallTime : std::int64_t {};

inline Duration read_clock(clockid_t clock) {
  timespec now{};
  clock_gettime(clock, &now);
  return std::chrono::seconds(now.tv_sec) + Duration(now.tv_nsec);
}

inline timespec to_timespec(Duration time) {
  const auto seconds = std::chrono::duration_cast<std::chrono::seconds>(time);
  return {.tv_sec = seconds.count(), .tv_nsec = (time - seconds).count()};
}

inline Duration now() { return read_clock(CLOCK_MONOTONIC); }

// This clock advances once a scheduler tick, and costs a few nanoseconds to read.
inline Duration coarse_now() { return read_clock(CLOCK_MONOTONIC_COARSE); }

inline WallTime wall_time() { return WallTime{std::time(nullptr)}; }

// It is not a cancellation point.
inline void sleep_for(Duration time) {
  const NoCancellation uncancelled;
  const timespec pause = to_timespec(time);
  nanosleep(&pause, nullptr);
}

}  // namespace spaces::shm
