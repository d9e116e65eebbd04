#pragma once

#include <sys/types.h>

#include <array>

// User and group names for messages. They come from /etc/passwd and /etc/group alone, because the name service would
// call malloc and may use the network.
namespace spaces::shm {

// A name is empty if the account is not listed in those files.
using AccountName = std::array<char, 33>;

AccountName user_name(uid_t user);
AccountName group_name(gid_t group);

}  // namespace spaces::shm
