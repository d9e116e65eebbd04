#pragma once

#include <sys/prctl.h>
#include <sys/stat.h>

#include <csignal>
#include <string>

#include "support/staging.hpp"

namespace spaces::test {

// Process 1 of a new PID namespace, which has run `setup` and sleeps. `name` is its name and its host's.
class Container {
 public:
  Container(const std::string& name, const std::function<void()>& setup)
      : parent_(sleeper([&] {
          ASSERT_EQ(unshare(CLONE_NEWPID | CLONE_NEWNS | CLONE_NEWUTS), 0);
          // The parent never returns, and its child must outlive this function.
          static const Child first = sleeper([&] {
            ASSERT_EQ(mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr), 0);
            ASSERT_EQ(mount("proc", "/proc", "proc", 0, nullptr), 0);
            ASSERT_EQ(sethostname(name.data(), name.size()), 0);
            prctl(PR_SET_NAME, name.c_str());
            struct stat status {};
            ASSERT_EQ(stat("/proc/self/ns/pid", &status), 0);
            *pid_namespace_ = status.st_ino;
            setup();
          });
          *pid_ = first.pid();
        })) {}

  // Returns its pid in the test's namespace.
  [[nodiscard]] pid_t pid() const { return *pid_; }
  [[nodiscard]] ino_t pid_namespace() const { return *pid_namespace_; }
  // Returns what `spacesctl --pid` takes for it in any namespace.
  [[nodiscard]] std::string selector() const { return "1@" + std::to_string(pid_namespace()); }

  void kill() const { ASSERT_TRUE(pid() > 0 && ::kill(pid(), SIGKILL) == 0); }

 private:
  Shared<pid_t> pid_;
  Shared<ino_t> pid_namespace_;
  Child parent_;
};

}  // namespace spaces::test
