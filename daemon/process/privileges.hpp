#pragma once

#include "config/accounts.hpp"

// A child gives up the daemon's privileges in two steps, while it has only one thread. Each step throws if a privilege
// would remain.
namespace spaces::daemon {

// The first step becomes `user`, but keeps what is needed to create a segment properly:
//   - `segment_group` as its effective group, because a segment's creating group keeps its access for ever.
//   - CAP_IPC_LOCK, for locked memory and huge pages.
//   - CAP_IPC_OWNER, to copy other users' headers, and so see which names and addresses are taken.
// It keeps only those that the daemon had. Returns false if the daemon may not become that user.
bool drop_most_privileges(const config::User& user, gid_t segment_group);

// The second step drops every capability, and every group but the real one. From then on, the child dies when the
// supervisor does.
void drop_remaining_privileges();

}  // namespace spaces::daemon
