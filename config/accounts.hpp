#pragma once

#include <sys/types.h>

#include <optional>
#include <string>

// These functions look up users and groups in the name service. An account is given by its name or its number.
namespace spaces::config {

struct User {
  uid_t id = 0;
  gid_t group = 0;  // the user's primary group
};

// The account of a process that needs no rights. Its group is also given to a user who has only a number.
inline constexpr User kNobody{65534, 65534};

// Each lookup returns nothing for an unknown account, and throws if a resource limit prevents it.
std::optional<User> find_user(const std::string& account);
std::optional<gid_t> find_group(const std::string& account);

// Each returns the account's name, or its number if it has no name.
std::string user_text(uid_t user);
std::string group_text(gid_t group);

}  // namespace spaces::config
