#include "config/config_text.hpp"

#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>
#include <string_view>

#include "base/units.hpp"
#include "inspect/descriptor.hpp"
#include "inspect/error.hpp"
#include "inspect/text.hpp"

namespace spaces::config {
namespace {

constexpr std::size_t kLargestConfig = base::kMiB;
constexpr std::size_t kDeepestNesting = 16;
constexpr std::size_t kMostTables = 16384;

std::string read_bounded(const std::filesystem::path& file) {
  const auto unreadable = [&] {
    return ConfigError(
        fmt::format("{}: cannot read it: {}", inspect::printable(file.native()), inspect::cause_of(errno)));
  };
  // Opening a FIFO that has no writer would wait for ever.
  const inspect::Descriptor input(open(file.c_str(), O_RDONLY | O_NONBLOCK));
  if (!input || fcntl(input.number(), F_SETFL, 0) != 0) throw unreadable();
  std::string text(kLargestConfig + 1, '\0');
  for (std::size_t length = 0; length < text.size();) {
    const ssize_t more = read(input.number(), text.data() + length, text.size() - length);
    if (more < 0) throw unreadable();
    if (more == 0) return text.substr(0, length);
    length += static_cast<std::size_t>(more);
  }
  throw ConfigError(fmt::format("{}: it is over 1 MiB, the limit for a config", inspect::printable(file.native())));
}

// Returns the length of the TOML string that `text` starts with, including its quotes.
std::size_t string_length(std::string_view text) {
  const char quote = text.front();
  const std::string delimiter(text.starts_with(std::string(3, quote)) ? 3 : 1, quote);
  for (std::size_t at = delimiter.size(); at < text.size(); ++at) {
    if (text[at] == '\\' && quote == '"') {
      ++at;
    } else if (text.substr(at).starts_with(delimiter)) {
      // A multi-line string may end in quotes of its own.
      return delimiter.size() == 1 ? at + 1 : std::min(text.find_first_not_of(quote, at), text.size());
    }
  }
  return text.size();
}

// These limits are needed because toml++ recurses once for each part of a dotted key, and its time grows with the
// square of the number of tables.
void limit_nesting_and_tables(const std::filesystem::path& file, std::string_view text) {
  std::size_t depth = 0;
  std::size_t dots = 0;
  std::size_t tables = 0;
  for (std::size_t at = 0; at < text.size(); ++at) {
    switch (text[at]) {
      case '"':
      case '\'':
        at += string_length(text.substr(at)) - 1;
        break;
      case '#':
        at = std::min(text.find('\n', at), text.size()) - 1;
        break;
      case '[':
      case '{':
        ++depth, ++tables;
        break;
      case ']':
      case '}':
        depth -= std::min<std::size_t>(depth, 1);
        break;
      case '.':
        ++dots, ++tables;
        break;
      case '=':
      case ',':
      case '\n':
        dots = 0;
        break;
      default:
        break;
    }
    if (depth + dots <= kDeepestNesting && tables <= kMostTables) continue;
    throw ConfigError(fmt::format("{}:{}: {}", inspect::printable(file.native()),
                                  std::ranges::count(text.substr(0, at), '\n') + 1,
                                  tables > kMostTables ? "it has too many tables to be a config"
                                                       : "it is nested too deeply; a config has three levels"));
  }
}

// Whether the line has a non-ASCII space outside its strings and comments. Inside them, such a space is not an error.
bool has_unicode_space_in_syntax(std::string_view line) {
  while (!line.empty() && line.front() != '#') {
    const auto [code, length] = inspect::first_character(line);
    if (code && inspect::is_unicode_space(*code)) return true;
    line.remove_prefix(code == U'"' || code == U'\'' ? string_length(line) : length);
  }
  return false;
}

// Returns advice on fixing a line with a syntax error. `rest` is the config from the start of that line to the end.
std::string_view hint_for(std::string_view line, std::string_view rest) {
  if (inspect::valid_utf8(line) != line) return "; save the file as UTF-8";
  rest.remove_prefix(line.size());
  if (rest.starts_with('\r') && !rest.starts_with("\r\n")) return "; save the file with LF or CRLF line ends";
  if (line.starts_with("```")) return "; delete the lines of backticks, which are Markdown";
  if (has_unicode_space_in_syntax(line)) return "; it has a no-break or other special space, so type its spaces again";
  for (const std::string_view curly : {"“", "”", "„", "‘", "’"}) {
    if (line.substr(0, line.find('#')).find(curly) != std::string_view::npos) return "; use straight quotes";
  }
  const std::size_t equals = line.find('=');
  if (equals == std::string_view::npos) return {};
  std::string_view value = line.substr(std::min(line.find_first_not_of(" \t", equals + 1), line.size()));
  value = value.substr(0, value.find_first_of(" \t#"));
  if (value.empty() || std::isalnum(static_cast<unsigned char>(value.front())) == 0) return {};
  for (const std::string_view flag : {"true", "false", "yes", "no", "on", "off"}) {
    if (inspect::lower_case(value) == flag) return "; a flag is true or false, in lower case";
  }
  const bool is_number = value.find_first_not_of("0123456789") == std::string_view::npos;
  if (is_number && value.size() > 1 && value.front() == '0') return R"(; write a mode as "660" or 0o660)";
  return R"(; a value that is not a plain number, true or false needs quotes, as in "256M")";
}

}  // namespace

ConfigError syntax_error(const std::filesystem::path& file, std::string_view text, std::size_t line_number,
                         std::string_view cause) {
  for (std::size_t line = 1; line < line_number; ++line) text.remove_prefix(text.find('\n') + 1);
  const std::string_view line = text.substr(0, text.find_first_of("\r\n"));
  const bool is_duplicate = cause.find("redefine") != std::string_view::npos;
  return ConfigError{fmt::format("{}:{}: {}, in {}{}", inspect::printable(file.native()), line_number,
                                 inspect::printable_message(cause), inspect::quote(line),
                                 is_duplicate ? "" : hint_for(line, text))};
}

std::string read_config_text(const std::filesystem::path& file) {
  std::string text = read_bounded(file);
  if (text.starts_with("\xff\xfe") || text.starts_with("\xfe\xff") || text.find('\0') < 4) {
    throw ConfigError(
        fmt::format("{}:1: it is UTF-16, UTF-32 or not text; save it as UTF-8", inspect::printable(file.native())));
  }
  limit_nesting_and_tables(file, text);
  return text;
}

}  // namespace spaces::config
