#include "tracee.hpp"

#include <sys/ptrace.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <unordered_map>
#include <utility>

#include "assertions.hpp"

namespace spaces::test {
namespace {

constexpr std::size_t kInstructionPointer = offsetof(user, regs.rip);
constexpr long kBreakpoint = 0xcc;  // int3

}  // namespace

// A breakpoint marks the start of `act`, and an illegal instruction its end.
Tracee::Tracee(ChildNamespace where, const std::function<void()>& prepare, const std::function<void()>& act)
    : pid_(fork_into(where)) {
  if (pid_ == 0) {
    try {
      ptrace(PTRACE_TRACEME);
      require(where == ChildNamespace::kParents || mount_own_proc(), "cannot mount /proc");
      prepare();
      asm volatile("int3" ::: "memory");
      act();
      __builtin_trap();
    } catch (const std::exception& error) {
      std::fprintf(stderr, "in the victim: %s\n", error.what());
      _exit(1);
    }
  }
  int status = 0;
  waitpid(pid_, &status, 0);
  require(WIFSTOPPED(status) && WSTOPSIG(status) == SIGTRAP, "the victim failed to prepare");
  ptrace(PTRACE_SETOPTIONS, pid_, nullptr, PTRACE_O_EXITKILL);
  position_ = static_cast<CodeAddress>(ptrace(PTRACE_PEEKUSER, pid_, kInstructionPointer, nullptr));
}

Tracee::~Tracee() {
  kill(pid_, SIGKILL);
  waitpid(pid_, nullptr, 0);
}

bool Tracee::is_allowed() {
  const pid_t child = fork();
  if (child == 0) _exit(ptrace(PTRACE_TRACEME) == 0 ? 0 : 1);
  int status = 1;
  waitpid(child, &status, 0);
  return status == 0;
}

void Tracee::resume(bool single_step) {
  ptrace(single_step ? PTRACE_SINGLESTEP : PTRACE_CONT, pid_, nullptr, nullptr);
  int status = 0;
  waitpid(pid_, &status, 0);
  require(WIFSTOPPED(status) && (WSTOPSIG(status) == SIGTRAP || WSTOPSIG(status) == SIGILL), "the victim failed");
  finished_ = WSTOPSIG(status) == SIGILL;
}

void Tracee::step() {
  for (const CodeAddress before = position_; position_ == before && !finished_;) {
    resume(true);
    position_ = static_cast<CodeAddress>(ptrace(PTRACE_PEEKUSER, pid_, kInstructionPointer, nullptr));
  }
}

void Tracee::run_to(CodeAddress target) {
  if (finished_) return;
  const auto address = static_cast<std::uintptr_t>(target);
  const std::uintptr_t word = address & ~(sizeof(long) - 1);
  const std::uintptr_t shift = (address - word) * 8;
  const long code = ptrace(PTRACE_PEEKTEXT, pid_, word, nullptr);
  require(ptrace(PTRACE_POKETEXT, pid_, word, (code & ~(0xffL << shift)) | kBreakpoint << shift) == 0,
          "cannot set a breakpoint");
  resume(false);
  if (finished_) return;
  ptrace(PTRACE_POKETEXT, pid_, word, code);
  ptrace(PTRACE_POKEUSER, pid_, kInstructionPointer, address);
  position_ = target;
}

Trace::Trace(Tracee& tracee, const std::function<bool()>& is_far_enough) : visits_{{tracee.position()}} {
  std::unordered_map<CodeAddress, std::size_t> after_last_visit{{tracee.position(), 1}};
  while (!is_far_enough()) {
    tracee.step();
    if (tracee.finished()) break;
    std::size_t from = std::exchange(after_last_visit[tracee.position()], visits_.size() + 1);
    for (std::size_t other = from; other < visits_.size() && visits_[from].hops != 0; ++other) {
      if (visits_[other].hops < visits_[from].hops) from = other;
    }
    visits_.push_back({tracee.position(), visits_[from].hops + 1, from});
  }
}

bool Trace::advance(Tracee& tracee, std::size_t count, std::size_t stepped) const {
  std::vector<CodeAddress> route;
  for (std::size_t visit = count - stepped; visit != 0; visit = visits_[visit].hop_from) {
    route.push_back(visits_[visit].address);
  }
  for (; !route.empty(); route.pop_back()) tracee.run_to(route.back());
  if (tracee.finished()) return false;
  for (; stepped != 0; --stepped) tracee.step();
  return true;
}

}  // namespace spaces::test
