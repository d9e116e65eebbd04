#pragma once

#include <filesystem>
#include <string>
#include <string_view>

#include "daemon/config/config.hpp"

namespace spaces::daemon {

// The bytes of a config file, once they are known to be cheap and safe to parse. Throws ConfigError.
std::string read_config_text(const std::filesystem::path& file);

// Quotes the line, and says how to mend the slips that people commonly make.
ConfigError syntax_error(const std::filesystem::path& file, std::string_view text, std::size_t line_number,
                         std::string_view cause);

}  // namespace spaces::daemon
