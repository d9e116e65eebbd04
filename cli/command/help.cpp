#include "cli/command/help.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <sstream>
#include <utility>

#include "cli/output/table.hpp"
#include "inspect/catalog.hpp"
#include "inspect/text.hpp"

namespace spaces::cli {
namespace {

std::string wrapped(std::string_view paragraph) {
  constexpr std::size_t kColumns = 79;
  std::string text;
  std::size_t column = 0;
  std::istringstream words{std::string(paragraph)};
  for (std::string word; words >> word; column += word.size() + 1) {
    if (column + word.size() > kColumns) column = 0;
    if (!text.empty()) text += column == 0 ? '\n' : ' ';
    text += word;
  }
  return text + "\n";
}

std::string examples_help(std::span<const VerbInfo::Example> examples) {
  std::string text = "\nExamples:\n";
  for (const auto& [command, effect] : examples) text += fmt::format("  # {}\n  spacesctl {}\n", effect, command);
  return text;
}

std::string roff(std::string_view text) {
  std::string escaped = "\\&";
  for (const char byte : text) {
    if (byte == '-' || byte == '\\') escaped += '\\';
    escaped += byte == '\'' ? "\\(aq" : std::string(1, byte);
  }
  return escaped;
}

std::string manual_section(const DeclaredVerb& verb) {
  std::string text =
      fmt::format(".SS {}\n{}\n", roff(fmt::format("{} {}", verb.info.name, verb.synopsis())), roff(verb.info.details));
  for (const Argument& argument : verb.arguments.all()) {
    text += fmt::format(".TP\n.B {}\n{}\n", roff(argument.synopsis()), roff(argument.help));
  }
  text += ".PP\n.EX\n";
  for (const auto& [command, effect] : verb.info.examples) {
    text += fmt::format("# {}\nspacesctl {}\n", roff(effect), roff(command));
  }
  return text + ".EE\n";
}

// Returns the argument that the next word would be the value of.
const Argument* expected_after(const std::vector<Argument>& arguments, std::span<const std::string> words) {
  const Argument* option = nullptr;
  std::size_t operands = 0;
  for (const std::string& word : words) {
    if (word.starts_with('-')) {
      const auto named = std::ranges::find(arguments, word, &Argument::name);
      option = named != arguments.end() && named->values != Argument::Values::kNone ? &*named : nullptr;
    } else if (word != "=") {  // bash makes three words of --size=1M
      if (option == nullptr) ++operands;
      option = nullptr;
    }
  }
  if (option != nullptr) return option;
  for (const Argument& argument : arguments) {
    if (argument.is_operand() && (argument.values == Argument::Values::kMany || operands-- == 0)) return &argument;
  }
  return nullptr;
}

}  // namespace

std::string general_help() {
  std::string text =
      "Look into the shared heaps of Spaces, and look after them.\n\nUsage: spacesctl VERB [ARGUMENTS]\n";
  std::optional<VerbInfo::Group> group;
  for (const KnownVerb& verb : known_verbs()) {
    if (std::exchange(group, verb.group) != verb.group) {
      text += verb.group == VerbInfo::Group::kReadOnly ? "\nVerbs that only look, and take no lock:\n"
                                                       : "\nVerbs that act:\n";
    }
    text += fmt::format("  {:<9}{}\n", verb.name, verb.summary);
  }
  text += "\n" + wrapped(
                     "A CHUNK is a name, a key (0x4d2), id:SHMID, or the path of a dump or a file chunk (it has a /). "
                     "Sizes are written like 65536, 64M or 1.5GiB, in powers of 1024. The exit status is 0 when done, "
                     "1 on failure or corruption, and 2 for wrong usage. See `spacesctl VERB --help` for more.");
  const std::vector<VerbInfo::Example> examples{{"top", "which chunk is filling up?"},
                                                {"stats orders", "with what, and who put it there?"},
                                                {"diff orders --after 10s", "who is still adding to it?"},
                                                {"ceiling orders 200M", "stop it from growing"}};
  return text + examples_help(examples);
}

std::string verb_help(const DeclaredVerb& verb) {
  Table table({{""}, {""}});
  for (const Argument& argument : verb.arguments.all()) table.add({"  " + argument.synopsis(), argument.help});
  return fmt::format("Usage: spacesctl {} {}\n\n{}\n{}{}", verb.info.name, verb.synopsis(), wrapped(verb.info.details),
                     table.text(), examples_help(verb.info.examples));
}

std::string manual(std::string page) {
  const auto fill = [&](std::string_view mark, std::string_view text) {
    if (const std::size_t at = page.find(mark); at != std::string::npos) page.replace(at, mark.size(), text);
  };
  std::string sections;
  for (const KnownVerb& verb : known_verbs()) sections += manual_section(DeclaredVerb(verb));
  fill("@VERSION@", SPACES_VERSION);
  fill("@VERBS@\n", sections);
  return page;
}

std::string completions(std::span<const std::string> words) {
  const std::string typed = words.empty() ? "" : words.back();
  std::vector<std::string> candidates;
  bool files = false;
  if (words.size() <= 1 || (words.size() == 2 && words.front() == "help")) {
    for (const KnownVerb& verb : known_verbs()) candidates.emplace_back(verb.name);
    if (typed.starts_with('-')) candidates = {"--help", "--version"};
  } else if (const KnownVerb* const known = find_verb(words.front())) {
    const DeclaredVerb verb(*known);
    const Argument* const expected = expected_after(verb.arguments.all(), words.subspan(1, words.size() - 2));
    if (expected == nullptr || typed.starts_with('-')) {
      for (const Argument& argument : verb.arguments.all()) {
        if (!argument.is_operand()) candidates.push_back(argument.name);
      }
      candidates.emplace_back("--help");
    } else {
      const bool wants_chunk = expected->value_name.ends_with("CHUNK");
      if (wants_chunk) candidates = inspect::chunk_names();
      files = expected->value_name == "FILE" || (wants_chunk && inspect::is_path(typed));
    }
  }
  std::string text = files ? "files\n" : "words\n";
  for (const std::string& candidate : candidates) {
    // A name with control characters is left out, because the shell would show it unescaped.
    if (candidate.starts_with(typed) && inspect::printable(candidate) == candidate) text += candidate + "\n";
  }
  return text;
}

}  // namespace spaces::cli
