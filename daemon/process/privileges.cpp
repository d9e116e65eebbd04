#include "daemon/process/privileges.hpp"

#include <grp.h>
#include <linux/capability.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <array>
#include <csignal>
#include <cstdint>

#include "inspect/error.hpp"

namespace spaces::daemon {
namespace {

// Drops every capability but those in `kept`, which is a mask of the first 32. Emptying the inheritable set also
// empties the ambient set.
void keep_capabilities(std::uint32_t kept) {
  __user_cap_header_struct header{.version = _LINUX_CAPABILITY_VERSION_3, .pid = 0};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> sets{};
  inspect::checked(syscall(SYS_capget, &header, sets.data()), "capget");
  kept &= sets[0].permitted;
  sets = {{{.effective = kept, .permitted = kept, .inheritable = 0}}};
  inspect::checked(syscall(SYS_capset, &header, sets.data()), "capset");
}

}  // namespace

bool drop_most_privileges(const config::User& user, gid_t segment_group) {
  // An ordinary user cannot change its groups. That is harmless if it stays the same user, since it has no extra
  // rights.
  const bool changed_groups = setgroups(0, nullptr) == 0 && setresgid(user.group, segment_group, user.group) == 0;
  if (user.id != geteuid()) {
    inspect::checked(prctl(PR_SET_KEEPCAPS, 1), "prctl");
    if (!changed_groups || setresuid(user.id, user.id, user.id) != 0) return false;
  }
  keep_capabilities(CAP_TO_MASK(CAP_IPC_LOCK) | CAP_TO_MASK(CAP_IPC_OWNER));
  return true;
}

void drop_remaining_privileges() {
  inspect::checked(setresgid(getgid(), getgid(), getgid()), "setresgid");
  keep_capabilities(0);
  inspect::checked(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), "prctl");
  // This comes last, because a change of user or group clears it. If the supervisor is dead already, the child finds
  // its channel closed.
  inspect::checked(prctl(PR_SET_PDEATHSIG, SIGKILL), "prctl");
}

}  // namespace spaces::daemon
