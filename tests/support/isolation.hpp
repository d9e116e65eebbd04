#pragma once

#include <string>

namespace spaces::test {

// Moves this process into a new IPC namespace, by way of a user namespace if it is not root. Its segments then vanish
// with its last descendant. False where namespaces are not allowed.
bool isolate_segments();

// Whether the tests run as the machine's real root, who can become other users and make any namespace.
bool is_real_root();

// A chunk name, and a key, that no other test or run uses.
std::string unique_name();
int unique_key();

// Lets the library write to the file in which GoogleTest captures stderr, which it would otherwise take for data.
void mark_stderr_as_log();

}  // namespace spaces::test
