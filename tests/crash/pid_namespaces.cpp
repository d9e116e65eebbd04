#include "pid_namespaces.hpp"

#include <fcntl.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>

#include "assertions.hpp"

namespace spaces::test {
namespace {

constexpr int kHasNoProc = 78;

}  // namespace

bool continue_as_process_1() {
  if (unshare(CLONE_NEWPID) != 0) return false;
  const pid_t child = fork();
  require(child >= 0, "cannot fork");
  if (child == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (!mount_own_proc()) _exit(kHasNoProc);
    return true;
  }
  int status = 0;
  waitpid(child, &status, 0);
  require(WIFEXITED(status), "process 1 was killed by a signal");
  if (WEXITSTATUS(status) != kHasNoProc) _exit(WEXITSTATUS(status));
  return false;
}

pid_t fork_into(ChildNamespace where) {
  if (where == ChildNamespace::kOwn) {
    // Only a process whose children would be in its own namespace may ask for a new one.
    static const int own = open("/proc/self/ns/pid", O_RDONLY | O_CLOEXEC);
    require(setns(own, CLONE_NEWPID) == 0 && unshare(CLONE_NEWPID) == 0, "cannot make a PID namespace");
  }
  const pid_t child = fork();
  require(child >= 0, "cannot fork");
  return child;
}

bool mount_own_proc() {
  return unshare(CLONE_NEWNS) == 0 && mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) == 0 &&
         mount("proc", "/proc", "proc", MS_NOSUID | MS_NODEV | MS_NOEXEC, nullptr) == 0;
}

}  // namespace spaces::test
