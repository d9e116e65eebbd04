#pragma once

#include "daemon/process/accounts.hpp"

// How a child gives up the daemon's rights. It must have one thread. Each function throws if a right would remain.
namespace spaces::daemon {

// The first of two steps: becomes `user`, but keeps what it takes to make a segment well.
//   - `segment_group` as its effective group, because a segment's creating group keeps its access for ever.
//   - CAP_IPC_LOCK, for locked memory and huge pages.
//   - CAP_IPC_OWNER, to copy other users' headers, and so see which names and addresses are taken.
// Of these it keeps only what the daemon had. False if the daemon may not become that user.
bool drop_most_privileges(const User& user, gid_t segment_group);

// The second: keeps no capability, and no group but the real one. From here on it dies with the supervisor.
void drop_remaining_privileges();

}  // namespace spaces::daemon
