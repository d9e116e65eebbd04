#pragma once

#include <sys/types.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <vector>

#include "pid_namespaces.hpp"

namespace spaces::test {

enum class CodeAddress : std::uintptr_t {};

// A forked process that has run `prepare`, and is held by ptrace just before `act`. It dies of SIGKILL with this
// object. In a PID namespace of its own, it has its own /proc too.
class Tracee {
 public:
  Tracee(ChildNamespace where, const std::function<void()>& prepare, const std::function<void()>& act);
  Tracee(const Tracee&) = delete;
  Tracee& operator=(const Tracee&) = delete;
  ~Tracee();

  static bool is_allowed();

  // Returns the address of the instruction that it would run next.
  [[nodiscard]] CodeAddress position() const { return position_; }
  // Whether `act` has returned. It then moves no further.
  [[nodiscard]] bool finished() const { return finished_; }

  // Runs one instruction. One with a repeat prefix counts once.
  void step();
  // Runs at full speed until it next comes to `target`, which is not its position.
  void run_to(CodeAddress target);

 private:
  void resume(bool single_step);

  pid_t pid_;
  CodeAddress position_{};
  bool finished_ = false;
};

// The instructions that one run of an operation executed, and how to bring another run to any of them.
//
// Stepping to the nth for every n would take a time that grows with the square of their number. A breakpoint gets to an
// address's first visit in one hop, and to a later visit in one hop from anywhere after the visit before.
class Trace {
 public:
  // Steps `tracee` to its end, or until `is_far_enough`.
  Trace(Tracee& tracee, const std::function<bool()>& is_far_enough);

  [[nodiscard]] std::size_t instructions() const { return visits_.size() - 1; }

  // Lets a fresh tracee run `count` instructions, of which the last `stepped` one by one. False if it strayed past a
  // breakpoint, as a run may that parses other numbers from /proc.
  bool advance(Tracee& tracee, std::size_t count, std::size_t stepped) const;

 private:
  struct Visit {
    CodeAddress address{};
    std::size_t hops = 0;
    std::size_t hop_from = 0;
  };

  std::vector<Visit> visits_;
};

}  // namespace spaces::test
