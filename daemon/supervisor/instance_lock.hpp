#pragma once

#include <sys/types.h>

#include <optional>
#include <stdexcept>
#include <string_view>

#include "inspect/descriptor.hpp"

namespace spaces::daemon {

// Another process has the claim.
struct InstanceLockHeld : std::runtime_error {
  InstanceLockHeld(const std::string& what, bool trusted) : std::runtime_error(what), by_trusted_user(trusted) {}

  bool by_trusted_user;  // root, or the user we run as
};

// Takes the sole right to keep the chunk of this name, for as long as the result is open.
//
// A claim is an abstract socket, named for the chunk and the IPC namespace. Unlike a lock file it needs no folder that
// every user may write, ends with its holder, and tells who that is.
inspect::Descriptor take_instance_lock(std::string_view name);

}  // namespace spaces::daemon
