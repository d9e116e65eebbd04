#pragma once

#include <string_view>

namespace spaces::base {

// Writes a message to a descriptor, and ignores errors. It does not call malloc, change errno or raise a signal, and it
// is not a cancellation point.
void write_text(int file, std::string_view text);

}  // namespace spaces::base
