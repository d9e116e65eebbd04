#pragma once

#include <filesystem>
#include <string>
#include <string_view>

#include "config/config.hpp"

namespace spaces::config {

// Reads a config file, and checks that it is cheap and safe to parse. Throws ConfigError.
std::string read_config_text(const std::filesystem::path& file);

// Makes an error that quotes the line, and says how to fix it if the mistake is a common one.
ConfigError syntax_error(const std::filesystem::path& file, std::string_view text, std::size_t line_number,
                         std::string_view cause);

}  // namespace spaces::config
