#pragma once

#include <sys/types.h>

#include <array>
#include <cstdint>

#include "shm/cell.hpp"
#include "shm/clock.hpp"

namespace spaces::shm {

// Pids are reused, so a process is identified by its pid and its start time. A start time of 0 is unknown.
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

// The PID and time namespaces in which a ProcessId has its meaning, mixed into one number.
enum class Namespace : std::uint32_t { kUnknown = 0 };

// The PID namespace alone. It equals the Namespace of a process that is in the machine's first time namespace.
enum class PidNamespace : std::uint32_t { kUnknown = 0 };

struct alignas(8) Namespaces {
  Namespace both = Namespace::kUnknown;  // known only where there is a /proc
  PidNamespace pids = PidNamespace::kUnknown;

  bool operator==(const Namespaces&) const = default;
};

// Tells a process from the ancestors whose memory it has copied. Pids cannot, since a child in a new PID namespace may
// have its parent's.
enum class Incarnation : std::uint32_t { kNone = 0 };

// A stopped process is alive and a zombie is dead. One that /proc hides is unknown, which must never be taken for dead.
enum class Liveness : std::uint8_t { kAlive, kDead, kUnknown };

using ProcessName = std::array<char, 16>;

namespace detail {

// It lies in a page that fork wipes, because a raw fork or clone runs no atfork handler.
struct Self {
  Cell<Incarnation> incarnation;
  Cell<ProcessId> id;
  Cell<PidNamespace> pid_namespace;
  Cell<bool> ignores_start_times;
};
inline constinit Cell<Self*> self;
Self& learn_self();

inline Self& this_self() {
  Self* const known = self.load();
  return known != nullptr && known->incarnation.load() != Incarnation::kNone ? *known : learn_self();
}

}  // namespace detail

// Returns a value that differs in the child of any kind of fork. It makes no system call after its first use.
inline Incarnation this_incarnation() { return detail::this_self().incarnation.load(); }
// Returns this process's id, even after a raw fork. It makes no system call after its first use.
inline pid_t this_pid() { return detail::this_self().id.load().pid(); }
// Returns this thread's id, even after a raw fork. It makes no system call after its first use.
pid_t this_thread();

// This process as others should record it. Looks for the start time in /proc as long as it is unknown.
ProcessId this_process();
// Returns what this_process returned last, without looking at /proc again.
ProcessId this_process_as_known();

// A time namespace shifts the start times that /proc shows. A process that shares a chunk with processes of another
// time namespace calls this, and from then on neither gives its own start time nor compares those of others.
void ignore_start_times();

// Without /proc, the PID namespace is the one seen earlier or by the parent, or is asked of a pidfd (Linux 6.11).
Namespaces this_namespaces();

// The fork handlers call these, so that a child which loses /proc, as in a chroot, still knows its PID namespace.
void save_namespace_before_fork();
void restore_namespace_in_child();
bool shares_namespace_with_parent();

ProcessName this_process_name();

// Says whether a process still runs. `start_mask` selects the bits of the start time that `process` holds.
Liveness liveness(ProcessId process, std::uint64_t start_mask = ~std::uint64_t{0});

// Says whether a process still runs that is known only by its pid and by a time at which it ran.
Liveness liveness_since(pid_t pid, WallTime seen);

// Says whether a forked child still runs and has not called exec.
Liveness liveness_until_exec(pid_t pid);

bool thread_is_gone(pid_t thread);

}  // namespace spaces::shm
