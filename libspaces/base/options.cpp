#include "base/options.hpp"

#include <pthread.h>
#include <unistd.h>

#include <algorithm>
#include <charconv>
#include <cstdlib>

#include "base/report.hpp"

namespace spaces::base {
namespace {

// The C library's versions need the locale, which may not be set up yet.
char lower(char c) { return c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c; }
char upper(char c) { return c >= 'a' && c <= 'z' ? static_cast<char>(c - 'a' + 'A') : c; }

bool is_word(std::string_view text, std::string_view word) {
  return std::equal(text.begin(), text.end(), word.begin(), word.end(), [](char a, char b) { return lower(a) == b; });
}

std::optional<std::size_t> take_number(std::string_view& text) {
  std::size_t number = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  text.remove_prefix(static_cast<std::size_t>(end - text.data()));
  return error == std::errc() ? std::optional(number) : std::nullopt;
}

double take_fraction(std::string_view& text) {
  double fraction = 0;
  if (!text.starts_with('.')) return fraction;
  text.remove_prefix(1);
  for (double place = 10; !text.empty() && text[0] >= '0' && text[0] <= '9'; text.remove_prefix(1), place *= 10) {
    fraction += (text[0] - '0') / place;
  }
  return fraction;
}

std::optional<unsigned> shift_of_suffix(std::string_view suffix) {
  // A size that is pasted from a document may have a no-break space, or a narrow one, before its unit.
  constexpr std::array<std::string_view, 3> kSpaces{" ", "\u00a0", "\u202f"};
  const auto* const space = std::ranges::find_if(kSpaces, [&](auto each) { return suffix.starts_with(each); });
  if (space != kSpaces.end()) suffix.remove_prefix(space->size());
  if (suffix.empty() || is_word(suffix, "b")) return 0;
  const std::size_t power = std::string_view("kmgt").find(lower(suffix[0]));
  suffix.remove_prefix(1);
  if (power == std::string_view::npos || !(suffix.empty() || is_word(suffix, "b") || is_word(suffix, "ib"))) return {};
  return 10 * static_cast<unsigned>(power + 1);
}

Text variable_of(const OptionSpec& spec) {
  Text variable;
  variable << "SPACES_";
  for (const char c : spec.name) {
    const char capital = upper(c);
    variable << std::string_view(&capital, 1);
  }
  return variable;
}

}  // namespace

std::optional<std::size_t> parse_option_value(std::string_view text, OptionSpec::Unit unit) {
  if (is_word(text, "off") || is_word(text, "false") || is_word(text, "no")) return 0;
  if (is_word(text, "on") || is_word(text, "true") || is_word(text, "yes")) {
    return unit == OptionSpec::Unit::kNumber ? std::optional<std::size_t>(1) : std::nullopt;
  }
  if (is_word(text, "unlimited")) return kUnlimited;

  const std::optional<std::size_t> number = take_number(text);
  if (!number || unit == OptionSpec::Unit::kNumber) return text.empty() ? number : std::nullopt;
  const double fraction = take_fraction(text);
  const std::optional<unsigned> shift = shift_of_suffix(text);
  if (!shift || *number > SIZE_MAX >> *shift) return {};
  const std::size_t scale = std::size_t{1} << *shift;
  return *number * scale + std::min(static_cast<std::size_t>(fraction * static_cast<double>(scale)), scale - 1);
}

std::optional<std::size_t> Options::store(Option option, std::size_t value, Fault& fault) {
  const OptionSpec& spec = kOptions[static_cast<std::size_t>(option)];
  if (value > spec.most) {
    fault.set(SPACES_ERR_BAD_ARGUMENT) << "option " << spec.name << " takes 0 to " << spec.most << ", not " << value;
    return {};
  }
  return values_[static_cast<std::size_t>(option)].exchange(value ^ spec.initial) ^ spec.initial;
}

std::optional<std::size_t> Options::set(Option option, std::size_t value, Fault& fault) {
  read_environment();
  return store(option, value, fault);
}

std::optional<Option> Options::named(std::string_view name) {
  const auto* const spec = std::ranges::find(kOptions, name, &OptionSpec::name);
  return spec != kOptions.end() ? std::optional(static_cast<Option>(spec - kOptions.begin())) : std::nullopt;
}

void Options::read_environment() {
  static constinit pthread_once_t once = PTHREAD_ONCE_INIT;
  if (environ == nullptr) return;  // the C library has not started yet
  pthread_once(&once, [] {
    for (const OptionSpec& spec : kOptions) {
      const Text variable = variable_of(spec);
      const char* const text = secure_getenv(variable.c_str());
      if (text == nullptr || *text == '\0') continue;
      Fault fault;
      if (const std::optional<std::size_t> value = parse_option_value(text, spec.unit)) {
        if (store(*named(spec.name), *value, fault)) continue;
      } else {
        fault.message << (spec.unit == OptionSpec::Unit::kBytes ? "it is not a size such as 64M"
                                                                : "it is not a number");
      }
      Text line;
      line << "spaces: ignoring " << variable.view() << "=" << Quoted{text} << ": " << fault.message.view() << "\n";
      write_text(STDERR_FILENO, line.view());
    }
  });
}

}  // namespace spaces::base
