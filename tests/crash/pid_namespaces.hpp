#pragma once

#include <sys/types.h>

#include <cstdint>

// Processes that are each process 1 of a PID namespace, as the main process of a container is.
namespace spaces::test {

// Which PID namespace a forked child is in.
enum class ChildNamespace : std::uint8_t { kParents, kOwn };

// Goes on in a child that is process 1 of a new PID namespace, and exits with that child's status. Without this, a
// process in a user namespace could make only one PID namespace. Returns false, in the calling process, where PID
// namespaces cannot be made. Call isolate_segments first, and start no thread.
bool continue_as_process_1();

// Forks, and runs the fork handlers. kOwn needs an earlier continue_as_process_1. The child keeps its parent's /proc.
pid_t fork_into(ChildNamespace where);

// Gives this process a /proc that shows its own PID namespace.
bool mount_own_proc();

}  // namespace spaces::test
