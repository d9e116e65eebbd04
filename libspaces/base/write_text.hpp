#pragma once

#include <optional>
#include <string_view>

#include "shm/file.hpp"

namespace spaces::base {

// Returns the file that a descriptor refers to. Returns nothing for a closed descriptor, and for an eventfd or the
// like, since all of those have one inode.
std::optional<shm::FileId> file_behind(int file);

// Writes a message to a descriptor, and ignores errors. It does not call malloc, change errno or raise a signal, and it
// is not a cancellation point. It drops a message to descriptor 2 if that may now be one of the program's data files.
void write_text(int file, std::string_view text);

}  // namespace spaces::base
