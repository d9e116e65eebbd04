#pragma once

#include <gtest/gtest.h>
#include <sched.h>
#include <sys/mount.h>
#include <unistd.h>

#include <atomic>
#include <functional>

#include "support/child.hpp"

// Processes in the states that tests of death and liveness need.
namespace spaces::test {

// A child that has run `setup`, and sleeps with all that it then held.
inline Child sleeper(const std::function<void()>& setup) {
  enum State : int { kBusy, kReady, kFailed };
  const Shared<std::atomic<State>> state;
  Child child([&] {
    setup();
    std::fflush(nullptr);
    *state = testing::Test::HasFailure() ? kFailed : kReady;
    sleep_until_killed();
  });
  EXPECT_TRUE(eventually([&] { return *state != kBusy; }) && *state == kReady);
  return child;
}

// Runs `body` as process 1 of a new PID namespace, with a /proc of its own. Whether its expectations held.
inline bool in_pid_namespace(const std::function<void()>& body) {
  Child parent([&] {
    ASSERT_EQ(unshare(CLONE_NEWPID | CLONE_NEWNS), 0);
    Child first([&] {
      ASSERT_EQ(mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr), 0);
      ASSERT_EQ(mount("proc", "/proc", "proc", 0, nullptr), 0);
      body();
    });
    EXPECT_TRUE(first.succeeded());
  });
  return parent.succeeded();
}

inline bool pid_namespaces_are_allowed() {
  Child parent([] {
    if (unshare(CLONE_NEWPID | CLONE_NEWNS) != 0) _exit(1);
    Child first([] {
      _exit(mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) | mount("proc", "/proc", "proc", 0, nullptr));
    });
    _exit(first.succeeded() ? 0 : 1);
  });
  return parent.succeeded();
}

}  // namespace spaces::test
