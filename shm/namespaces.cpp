// The functions of process.hpp that find out which namespaces this process is in.
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "shm/no_cancellation.hpp"
#include "shm/process.hpp"

namespace spaces::shm {
namespace {

// What the parent knew when it forked. Unlike detail::Self, a fork does not wipe it.
constinit Cell<PidNamespace> parents_namespace;

std::uint32_t inode_at(const char* path) {
  struct stat status {};
  return stat(path, &status) == 0 ? static_cast<std::uint32_t>(status.st_ino) : 0;
}

PidNamespace ask_pidfd() {
  constexpr unsigned long kGetPidNamespace = _IO(0xff, 5);
  const NoCancellation uncancelled;
  const int process = static_cast<int>(syscall(SYS_pidfd_open, this_pid(), 0));
  if (process < 0) return PidNamespace::kUnknown;
  const int file = ioctl(process, kGetPidNamespace, 0);
  close(process);
  if (file < 0) return PidNamespace::kUnknown;
  struct stat status {};
  const bool is_known = fstat(file, &status) == 0;
  close(file);
  return is_known ? static_cast<PidNamespace>(status.st_ino) : PidNamespace::kUnknown;
}

}  // namespace

// /proc is asked each time, because a process can change its time namespace. It cannot change its PID namespace.
Namespaces this_namespaces() {
  Cell<PidNamespace>& known = detail::this_self().pid_namespace;
  if (const std::uint32_t pids = inode_at("/proc/self/ns/pid")) {
    // The first time namespace counts as 0, as on a kernel that has none.
    constexpr std::uint32_t kFirstTimeNamespace = 0xeffffffa;
    const std::uint32_t time = inode_at("/proc/self/ns/time");
    known.store(PidNamespace{pids});
    return {Namespace{pids ^ (time == kFirstTimeNamespace ? 0 : time << 16U)}, PidNamespace{pids}};
  }
  if (known.load() == PidNamespace::kUnknown) known.replace(PidNamespace::kUnknown, ask_pidfd());
  return {Namespace::kUnknown, known.load()};
}

void save_namespace_before_fork() { parents_namespace.store(detail::this_self().pid_namespace.load()); }

void restore_namespace_in_child() {
  if (shares_namespace_with_parent()) detail::this_self().pid_namespace.store(parents_namespace.load());
}

// A parent in another PID namespace shows as 0. So does whoever adopts the child if that parent has died already.
bool shares_namespace_with_parent() { return getppid() != 0; }

}  // namespace spaces::shm
