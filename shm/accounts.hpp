#pragma once

#include <sys/types.h>

#include <array>

// Names for messages, from /etc/passwd and /etc/group alone: the name service would call malloc, and may use the
// network.
namespace spaces::shm {

// Empty if the account is not listed there.
using AccountName = std::array<char, 33>;

AccountName user_name(uid_t user);
AccountName group_name(gid_t group);

}  // namespace spaces::shm
