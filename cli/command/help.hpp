#pragma once

#include <span>
#include <string>

#include "cli/command/verb.hpp"

// What is made from the verbs' declarations.
namespace spaces::cli {

std::string general_help();
std::string verb_help(const DeclaredVerb& verb);

// The man page: `frame`, with every verb in place of the line @VERBS@.
std::string manual(std::string page);

// What could follow `words` and starts with the last of them, one a line. The first line is "files" if file names could
// too, and "words" if not.
std::string completions(std::span<const std::string> words);

}  // namespace spaces::cli
