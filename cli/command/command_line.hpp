#pragma once

#include <span>
#include <string>

#include "cli/command/verb.hpp"
#include "inspect/error.hpp"

namespace spaces::cli {

enum class Request : std::uint8_t { kRun, kHelp };

// Parses the words after a verb into its arguments. Throws an inspect::Error for wrong usage.
Request parse_arguments(const Arguments& arguments, std::span<const std::string> words);

}  // namespace spaces::cli
