#include "support/isolation.hpp"

#include <fcntl.h>
#include <sched.h>
#include <unistd.h>

#include <atomic>
#include <fstream>

#include "spaces.h"

namespace spaces::test {
namespace {

const bool started_as_root = geteuid() == 0;

}  // namespace

bool isolate_segments() {
  if (unshare(CLONE_NEWIPC) == 0) return true;
  const uid_t user = geteuid();
  const gid_t group = getegid();
  if (unshare(CLONE_NEWUSER | CLONE_NEWIPC) != 0) return false;
  std::ofstream("/proc/self/setgroups") << "deny";
  std::ofstream("/proc/self/uid_map") << "0 " << user << " 1";
  std::ofstream("/proc/self/gid_map") << "0 " << group << " 1";
  return true;
}

bool is_real_root() { return started_as_root; }

std::string unique_name() {
  static std::atomic<int> count;
  return "test-" + std::to_string(getpid()) + "-" + std::to_string(++count);
}

int unique_key() { return spaces_key(unique_name().c_str()); }

void mark_stderr_as_log() { fcntl(STDERR_FILENO, F_SETFL, O_APPEND); }

}  // namespace spaces::test
