#pragma once

#include <sys/types.h>

#include <array>
#include <cstdint>

#include "shm/cell.hpp"
#include "shm/clock.hpp"

namespace spaces::shm {

// Pids are reused, so a process is its pid and its start time. A start time of 0 is unknown.
class ProcessId {
 public:
  static constexpr unsigned kPidBits = 22;  // the kernel's PID_MAX_LIMIT

  constexpr ProcessId() = default;
  constexpr ProcessId(pid_t pid, std::uint64_t start_ticks)
      : bits_(start_ticks << kPidBits | static_cast<std::uint64_t>(pid)) {}

  [[nodiscard]] constexpr pid_t pid() const { return static_cast<pid_t>(bits_ & ((1U << kPidBits) - 1)); }
  [[nodiscard]] constexpr std::uint64_t start_ticks() const { return bits_ >> kPidBits; }
  constexpr bool operator==(const ProcessId&) const = default;

 private:
  std::uint64_t bits_ = 0;
};

// The PID and time namespaces in which a ProcessId has its meaning.
enum class Namespace : std::uint32_t { kUnknown = 0 };

// A stopped process is alive and a zombie is dead. One that /proc hides is unknown, which must never be taken for dead.
enum class Liveness : std::uint8_t { kAlive, kDead, kUnknown };

using ProcessName = std::array<char, 16>;

namespace detail {

// Null, or a cell in a page that fork wipes, because a raw fork or clone runs no atfork handler.
inline constinit Cell<Cell<ProcessId>*> identity;
ProcessId learn_identity();

}  // namespace detail

// Right after any kind of fork, and free of system calls after the first use.
inline ProcessId this_process() {
  const Cell<ProcessId>* const cell = detail::identity.load();
  const ProcessId known = cell != nullptr ? cell->load() : ProcessId{};
  return known != ProcessId{} ? known : detail::learn_identity();
}
pid_t this_thread();

Namespace this_namespace();
ProcessName this_process_name();

// `start_mask` selects the bits of the start time that `process` kept.
Liveness liveness(ProcessId process, std::uint64_t start_mask = ~std::uint64_t{0});

// For a process known only by its pid, and by a time at which it ran.
Liveness liveness_since(pid_t pid, WallTime seen);

bool thread_is_gone(pid_t thread);

}  // namespace spaces::shm
