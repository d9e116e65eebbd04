#include <fmt/core.h>
#include <unistd.h>

#include <csignal>
#include <iostream>
#include <iterator>

#include "cli/command/command_line.hpp"
#include "cli/command/help.hpp"
#include "cli/output/terminal.hpp"
#include "inspect/error.hpp"
#include "inspect/startup.hpp"
#include "inspect/text.hpp"

namespace spaces::cli {
namespace {

// This runs before the verbs register themselves, because registering allocates, and a resource limit may refuse that.
[[gnu::constructor(101)]] void prepare() {
  inspect::prepare_process("spacesctl");
  std::signal(SIGBUS, [](int) {
    constexpr std::string_view kMessage = "spacesctl: a mapped file was cut short, or its disk failed or is full\n";
    [[maybe_unused]] const ssize_t written = write(STDERR_FILENO, kMessage.data(), kMessage.size());
    _exit(static_cast<int>(Status::kFailed));
  });
}

const KnownVerb& require_verb(const std::string& name) {
  if (const KnownVerb* const verb = find_verb(name)) return *verb;
  std::vector<std::string> names;
  for (const KnownVerb& verb : known_verbs()) names.emplace_back(verb.name);
  const std::string hint = name.starts_with('-') ? "; options go after the verb" : inspect::suggestion(name, names);
  throw inspect::Error(SPACES_ERR_BAD_ARGUMENT, fmt::format("there is no verb {}{}", inspect::quote(name), hint));
}

Status dispatch(std::span<const std::string> words) {
  const std::string& first = words.front();
  const std::span<const std::string> rest = words.subspan(1);
  if (first == "--help" || first == "-h" || first == "help") {
    print(rest.empty() ? general_help() : verb_help(DeclaredVerb(require_verb(rest.front()))));
  } else if (first == "--version") {
    print("spacesctl " SPACES_VERSION "\n");
  } else if (first == "--complete") {
    print(completions(rest));
  } else if (first == "--manual") {
    print(manual({std::istreambuf_iterator<char>(std::cin), {}}));
  } else if (const DeclaredVerb verb(require_verb(first)); parse_arguments(verb.arguments, rest) == Request::kHelp) {
    print(verb_help(verb));
  } else {
    return verb.verb->run();
  }
  return Status::kDone;
}

Status run_command(std::span<const std::string> words) {
  if (words.empty()) {
    std::cerr << general_help();
    return Status::kUsage;
  }
  try {
    const Status status = dispatch(words);
    flush_output();
    return status;
  } catch (const inspect::Error& error) {
    warn(error.what());
    if (error.code() != SPACES_ERR_BAD_ARGUMENT) return Status::kFailed;
    std::cerr << "  see `spacesctl " << (find_verb(words.front()) != nullptr ? words.front() + " " : "") << "--help`\n";
    return Status::kUsage;
  } catch (const std::exception& error) {
    warn(inspect::printable(inspect::cause_of(error)));
    return Status::kFailed;
  }
}

}  // namespace
}  // namespace spaces::cli

int main(int argc, char** argv) {
  return static_cast<int>(spaces::cli::run_command(std::vector<std::string>(argv + 1, argv + argc)));
}
