#include "cli/command/verb.hpp"

#include <algorithm>
#include <charconv>

#include "inspect/error.hpp"
#include "inspect/sizes.hpp"
#include "inspect/text.hpp"

namespace spaces::cli {
namespace {

std::vector<KnownVerb>& verb_table() {
  static std::vector<KnownVerb> verbs;
  return verbs;
}

}  // namespace

std::string Argument::synopsis() const {
  if (is_operand()) return values == Values::kMany ? name + "..." : name;
  if (values == Values::kNone) return name;
  return implied ? name + " [" + value_name + "]" : name + " " + value_name;
}

Argument& Arguments::add(std::string name, std::string value_name, std::string help,
                         std::function<void(const std::string&)> take) {
  Argument& argument = all_.emplace_back();
  argument.name = std::move(name);
  argument.value_name = std::move(value_name);
  argument.help = std::move(help);
  argument.take = std::move(take);
  return argument;
}

Argument& Arguments::operand(const char* name, std::string& value, const char* help) {
  return option(name, name, value, parse_text, help).required();
}

Argument& Arguments::operands(const std::string& name, std::vector<std::string>& values, std::string help) {
  Argument& argument = add(name, name, std::move(help), [&](const std::string& text) { values.push_back(text); });
  argument.values = Argument::Values::kMany;
  return argument;
}

void Arguments::command(std::vector<std::string>& words) {
  operands("COMMAND", words, "the program and its arguments").required().ends_options = true;
}

Argument& Arguments::flag(std::string name, bool& value, std::string help) {
  Argument& argument = add(std::move(name), {}, std::move(help), [&](const std::string&) { value = true; });
  argument.values = Argument::Values::kNone;
  return argument;
}

void Arguments::timeout(std::chrono::milliseconds& value) {
  value = std::chrono::seconds(3);
  option("--timeout", "TIME", value, inspect::parse_duration, "how long to wait for a lock (default 3s)");
}

std::size_t parse_count(std::string_view text) {
  std::size_t count = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), count);
  if (error == std::errc{} && end == text.data() + text.size()) return count;
  throw inspect::Error(SPACES_ERR_BAD_ARGUMENT, inspect::quote(text) + " is not a whole number from 0 to 2^64 - 1");
}

std::string parse_text(std::string_view text) {
  if (text.empty()) throw inspect::Error(SPACES_ERR_BAD_ARGUMENT, "it is empty");
  return std::string(text);
}

const std::vector<KnownVerb>& known_verbs() { return verb_table(); }

const KnownVerb* find_verb(std::string_view name) {
  const auto verb = std::ranges::find(known_verbs(), name, &KnownVerb::name);
  return verb == known_verbs().end() ? nullptr : &*verb;
}

void add_verb(KnownVerb verb) {
  const auto place = std::ranges::find_if(verb_table(), [&](const KnownVerb& other) {
    return std::pair(verb.group, verb.name) < std::pair(other.group, other.name);
  });
  verb_table().insert(place, std::move(verb));
}

std::string DeclaredVerb::synopsis() const {
  std::string text;
  for (const Argument& argument : arguments.all()) {
    if (argument.ends_options) return text + "[OPTIONS] [--] " + argument.synopsis();
    if (argument.is_required) {
      text += argument.synopsis() + " ";
    } else if (argument.is_operand()) {
      text += "[" + argument.synopsis() + "] ";
    }
  }
  return text + "[OPTIONS]";
}

}  // namespace spaces::cli
