#pragma once

#include <filesystem>
#include <span>

#include "config/config.hpp"

namespace spaces::config {

// Whether an owner or group that this machine does not know is an error.
enum class Accounts : std::uint8_t { kMustExist, kMayComeLater };

// Reads and validates a TOML config file. Throws ConfigError.
Config read_config(const std::filesystem::path& file, Accounts accounts);

// Makes a config from the values of --chunk, each of which is NAME=SIZE. Throws ConfigError.
Config config_from_options(std::span<const std::string> names_and_sizes);

}  // namespace spaces::config
