#pragma once

#include <string_view>

// These functions write the daemon's log to stderr. Whatever `text` holds, it becomes one line with no control
// characters.
namespace spaces::daemon::log {

void start();

void info(std::string_view text);
void warn(std::string_view text);
void error(std::string_view text);

}  // namespace spaces::daemon::log
