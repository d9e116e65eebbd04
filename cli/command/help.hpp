#pragma once

#include <span>
#include <string>

#include "cli/command/verb.hpp"

// The help, the man page and the shell's completions are generated from the verbs' declarations.
namespace spaces::cli {

std::string general_help();
std::string verb_help(const DeclaredVerb& verb);

// Returns the man page, which is the template `page` with a section for each verb in place of the line @VERBS@.
std::string manual(std::string page);

// Returns the completions of the last of `words`, one per line. They follow a line that says "files" if a file name
// would also fit, and "words" if not.
std::string completions(std::span<const std::string> words);

}  // namespace spaces::cli
