#pragma once

#include <sys/types.h>

#include <optional>
#include <stdexcept>
#include <string_view>

#include "inspect/descriptor.hpp"

namespace spaces::daemon {

// Thrown when another process holds the instance lock.
struct InstanceLockHeld : std::runtime_error {
  InstanceLockHeld(const std::string& what, bool trusted) : std::runtime_error(what), by_trusted_user(trusted) {}

  bool by_trusted_user;  // the holder is root, or the user that we run as
};

// Takes the sole right to keep the chunk of this name, for as long as the returned descriptor is open.
//
// The lock is an abstract socket, named after the chunk and the IPC namespace. Unlike a lock file, it needs no folder
// that every user may write to, it ends with its holder, and it tells who the holder is.
inspect::Descriptor take_instance_lock(std::string_view name);

}  // namespace spaces::daemon
