#pragma once

#include <sys/types.h>

#include <optional>
#include <string>

// Users and groups as the name service knows them. An account is given by its name or its number.
namespace spaces::daemon {

struct User {
  uid_t id = 0;
  gid_t group = 0;  // its primary one
};

// For a process that should belong to nobody, and the group of a user who has only a number.
inline constexpr User kNobody{65534, 65534};

// Each returns nothing for an unknown account, and throws if a resource limit kept it from looking.
std::optional<User> find_user(const std::string& account);
std::optional<gid_t> find_group(const std::string& account);

// The number, where there is no name.
std::string user_text(uid_t user);
std::string group_text(gid_t group);

}  // namespace spaces::daemon
