#include "support/child.hpp"

#include <gtest/gtest.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <system_error>
#include <thread>

namespace spaces::test {
namespace {

pid_t fork_flushed() {
  std::fflush(nullptr);
  const pid_t pid = fork();
  if (pid < 0) throw std::system_error(errno, std::generic_category(), "fork");
  return pid;
}

}  // namespace

Child::Child(const std::function<void()>& body) : pid_(fork_flushed()) {
  if (pid_ != 0) return;
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  [&]() noexcept { body(); }();
  std::fflush(nullptr);
  _exit(testing::Test::HasFailure() ? 1 : 0);
}

int Child::wait() {
  if (!ended_) waitpid(pid_, &status_, 0);
  ended_ = true;
  return status_;
}

void Child::kill() {
  if (!ended_) ::kill(pid_, SIGKILL);
  wait();
}

void Child::stop() const {
  ::kill(pid_, SIGSTOP);
  siginfo_t info{};
  waitid(P_PID, static_cast<id_t>(pid_), &info, WSTOPPED | WEXITED | WNOWAIT);
}

void Child::resume() const { ::kill(pid_, SIGCONT); }

bool eventually(const std::function<bool()>& condition, std::chrono::milliseconds limit) {
  const auto deadline = std::chrono::steady_clock::now() + limit;
  while (!condition()) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(std::chrono::microseconds(500));
  }
  return true;
}

void sleep_until_killed() {
  for (;;) pause();
}

}  // namespace spaces::test
