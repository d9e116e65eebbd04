#pragma once

#include <string>
#include <string_view>

// These functions write the daemon's log to stderr. Whatever `text` holds, it becomes one line with no control
// characters.
namespace spaces::daemon::log {

// Escapes text as inspect::printable does, but leaves backslashes alone, since the names in a message should be escaped
// already.
std::string sanitized(std::string_view text);

void start();

void info(std::string_view text);
void warn(std::string_view text);
void error(std::string_view text);

}  // namespace spaces::daemon::log
