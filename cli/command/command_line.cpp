#include "cli/command/command_line.hpp"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>
#include <utility>

#include "inspect/error.hpp"
#include "inspect/text.hpp"

namespace spaces::cli {
namespace {

using Values = Argument::Values;

[[noreturn]] void fail_usage(const std::string& message) { throw inspect::Error(SPACES_ERR_BAD_ARGUMENT, message); }

void give(const Argument& argument, const std::vector<std::string>& texts) {
  if (texts.empty() && argument.is_required) fail_usage(argument.synopsis() + " is missing");
  if (texts.size() > 1 && argument.values == Values::kOne) fail_usage(argument.name + " is given more than once");
  try {
    for (const std::string& text : texts) argument.take(text);
  } catch (const inspect::Error& error) {
    fail_usage(argument.name + ": " + error.what());
  }
}

void add_to(CLI::App& app, const Argument& argument) {
  if (argument.values == Values::kNone) {
    app.add_flag(argument.name)->disable_flag_override();
  } else if (argument.values == Values::kOne) {
    CLI::Option* const option = app.add_option(argument.name)->type_name(argument.value_name)->take_all();
    if (argument.implied) option->expected(0, 1)->default_str(*argument.implied);
  } else {
    // A list takes the words that are left over. If it were declared as a CLI11 list, a word such as "[a,b]" would be
    // split.
    app.prefix_command(argument.ends_options);
  }
}

[[noreturn]] void refuse_option(const std::string& word, const Arguments& arguments) {
  std::vector<std::string> options;
  for (const Argument& argument : arguments.all()) {
    if (!argument.is_operand()) options.push_back(argument.name);
  }
  const std::string name = word.substr(0, word.find('='));
  fail_usage("there is no option " + inspect::quote(name) + inspect::suggestion(name, options));
}

// In `walk --peek orders`, CLI11 takes the operand as the option's optional value. This gives it back to the operand.
void take_back_operand(const std::vector<Argument>& all, std::vector<std::vector<std::string>>& texts) {
  if (all.empty() || !all.front().is_operand() || !all.front().is_required || !texts.front().empty()) return;
  for (std::size_t i = 0; i < all.size(); ++i) {
    if (!all[i].implied || texts[i].size() != 1 || texts[i].front() == *all[i].implied) continue;
    texts.front().push_back(std::exchange(texts[i].front(), *all[i].implied));
    return;
  }
}

}  // namespace

Request parse_arguments(const Arguments& arguments, std::span<const std::string> words) {
  const std::vector<Argument>& all = arguments.all();
  CLI::App app;
  app.allow_extras();
  for (const Argument& argument : all) add_to(app, argument);

  const auto dashes = std::ranges::find(words, "--");
  try {
    // CLI11 takes the words in reverse order.
    app.parse(std::vector<std::string>(std::make_reverse_iterator(dashes), words.rend()));
  } catch (const CLI::CallForHelp&) {
    return Request::kHelp;
  } catch (const CLI::ParseError& error) {
    fail_usage(inspect::printable(error.what()));
  }
  std::vector<std::string> left = app.remaining();
  for (const std::string& word : left) {
    if (word.starts_with('-')) refuse_option(word, arguments);
    if (app.get_prefix_command()) break;
  }
  const bool dashes_are_ours = dashes != words.end() && (left.empty() || !app.get_prefix_command());
  left.insert(left.end(), dashes_are_ours ? dashes + 1 : dashes, words.end());

  auto next = left.begin();
  std::vector<std::vector<std::string>> texts;
  for (const Argument& argument : all) {
    const bool is_list = argument.values == Values::kMany;
    std::vector<std::string>& own = texts.emplace_back();
    if (!is_list) own = app.get_option(argument.name)->results();
    while (argument.is_operand() && next != left.end() && (own.empty() || is_list)) own.push_back(*next++);
  }
  if (next != left.end()) fail_usage(inspect::quote(*next) + " is one word too many");
  take_back_operand(all, texts);
  for (std::size_t i = 0; i < all.size(); ++i) give(all[i], texts[i]);
  return Request::kRun;
}

}  // namespace spaces::cli
