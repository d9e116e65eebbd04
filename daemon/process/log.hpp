#pragma once

#include <string>
#include <string_view>

// The daemon's log, on stderr. Whatever `text` holds, it makes one line that a terminal does not obey.
namespace spaces::daemon::log {

// As inspect::printable, for a message in which names should be escaped already: backslashes stay as they are.
std::string sanitized(std::string_view text);

void start();

void info(std::string_view text);
void warn(std::string_view text);
void error(std::string_view text);

}  // namespace spaces::daemon::log
