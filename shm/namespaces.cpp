// The functions of process.hpp that find out which namespaces this process is in.
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "shm/no_cancellation.hpp"
#include "shm/process.hpp"

namespace spaces::shm {
namespace {

constexpr const char* kPidNamespacePath = "/proc/self/ns/pid";

// What the parent knew when it forked. Unlike detail::Self, a fork does not wipe it.
constinit Cell<Namespaces> parents_namespaces;

// The first time namespace counts as 0, as on a kernel that has none.
Namespaces from_inodes(std::uint32_t pid, std::uint32_t time) {
  constexpr std::uint32_t kFirstTimeNamespace = 0xeffffffa;
  if (pid == 0) return {};
  return {Namespace{pid ^ (time == kFirstTimeNamespace ? 0 : time << 16U)}, PidNamespace{pid}};
}

std::uint32_t inode_at(const char* path) {
  struct stat status {};
  return stat(path, &status) == 0 ? static_cast<std::uint32_t>(status.st_ino) : 0;
}

Namespaces ask_pidfd() {
  constexpr unsigned long kGetPidNamespace = _IO(0xff, 5);
  constexpr unsigned long kGetTimeNamespace = _IO(0xff, 7);
  const NoCancellation uncancelled;
  const int process = static_cast<int>(syscall(SYS_pidfd_open, this_pid(), 0));
  if (process < 0) return {};
  const auto inode_of = [&](unsigned long request) {
    struct stat status {};
    const int file = ioctl(process, request, 0);
    if (file >= 0 && fstat(file, &status) != 0) status.st_ino = 0;
    if (file >= 0) close(file);
    return static_cast<std::uint32_t>(status.st_ino);
  };
  const Namespaces found = from_inodes(inode_of(kGetPidNamespace), inode_of(kGetTimeNamespace));
  close(process);
  return found;
}

}  // namespace

// /proc is asked each time, because a process can change its time namespace.
Namespaces this_namespaces() {
  Cell<Namespaces>& known = detail::this_self().namespaces;
  Namespaces found = from_inodes(inode_at(kPidNamespacePath), inode_at("/proc/self/ns/time"));
  if (found.pids == PidNamespace::kUnknown) found = known.load();
  if (found.pids == PidNamespace::kUnknown) found = ask_pidfd();
  if (found.pids != PidNamespace::kUnknown) known.store(found);
  return found;
}

bool has_proc() { return inode_at(kPidNamespacePath) != 0; }

void bequeath_namespaces() { parents_namespaces.store(detail::this_self().namespaces.load()); }

// A parent in another PID namespace shows as 0. So does whoever adopts the child if that parent has died already.
void inherit_namespaces() {
  if (getppid() != 0) detail::this_self().namespaces.store(parents_namespaces.load());
}

}  // namespace spaces::shm
