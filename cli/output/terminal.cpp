#include "cli/output/terminal.hpp"

#include <fmt/core.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <clocale>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cwchar>
#include <system_error>

#include "inspect/text.hpp"

namespace spaces::cli {
namespace {

bool output_is_closed = false;

// A caller that closed the pipe or the stream wants no output, so that is not an error. The exit status then reflects
// only the verb's work.
void note_failed_write() {
  if (errno != EPIPE && errno != EBADF)
    throw std::system_error(errno, std::generic_category(), "cannot write the output");
  output_is_closed = true;
}

std::string_view environment(const char* name) {
  const char* const value = std::getenv(name);
  return value != nullptr ? value : "";
}

// Measures in a UTF-8 locale, because names are UTF-8 whatever the user's locale is.
std::size_t character_width(char32_t code) {
  if (code < 0x80) return 1;
  static const locale_t utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr);
  const locale_t before = uselocale(utf8);
  const int width = wcwidth(static_cast<wchar_t>(code));
  uselocale(before);
  return width < 0 ? 1 : static_cast<std::size_t>(width);
}

}  // namespace

void print(std::string_view text) {
  if (!output_is_closed && std::fwrite(text.data(), 1, text.size(), stdout) != text.size()) note_failed_write();
}

void flush_output() {
  if (!output_is_closed && std::fflush(stdout) != 0) note_failed_write();
}

bool output_is_read() { return !output_is_closed; }

void warn(std::string_view message) {
  std::fflush(stdout);
  std::fputs(fmt::format("spacesctl: {}\n", message).c_str(), stderr);
}

bool output_is_terminal() {
  static const bool answer = isatty(STDOUT_FILENO) != 0 && environment("TERM") != "dumb";
  return answer;
}

bool has_colour() { return output_is_terminal() && environment("NO_COLOR").empty(); }

bool has_unicode() {
  for (const char* const name : {"LC_ALL", "LC_CTYPE", "LANG"}) {
    const std::string locale = inspect::lower_case(environment(name));
    if (!locale.empty()) return output_is_terminal() && (locale.ends_with("utf-8") || locale.ends_with("utf8"));
  }
  return false;
}

TerminalSize terminal_size() {
  winsize window{};
  if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) != 0 || window.ws_col == 0 || window.ws_row == 0) return {};
  return {window.ws_col, window.ws_row};
}

std::string styled(TextStyle text_style, std::string_view text) {
  if (!has_colour() || text.empty()) return std::string(text);
  return fmt::format("\x1b[{}m{}\x1b[0m", static_cast<int>(text_style), text);
}

std::size_t display_width(std::string_view text) {
  std::size_t width = 0;
  while (!text.empty()) {
    if (text.front() == '\x1b') {
      text.remove_prefix(std::min(text.find('m'), text.size() - 1) + 1);
      continue;
    }
    const auto [code, length] = inspect::first_character(text);
    width += character_width(code.value_or('?'));
    text.remove_prefix(length);
  }
  return width;
}

std::string shortened(std::string text, std::size_t width) {
  if (display_width(text) <= width) return text;
  std::size_t kept = 0;
  for (std::size_t end = 0; display_width(text.substr(0, end)) < width;) {
    kept = end;
    end += inspect::first_character(text.substr(end)).length;
  }
  return text.erase(kept) + "~";
}

std::string bar(double share, std::size_t width) {
  const auto filled =
      static_cast<std::size_t>(std::lround(std::clamp(share, 0.0, 1.0) * static_cast<double>(width - 2)));
  std::string used;
  std::string left;
  for (std::size_t column = 0; column < width - 2; ++column) {
    if (column < filled) {
      used += has_unicode() ? "■" : "#";
    } else {
      left += has_unicode() ? "·" : ".";
    }
  }
  const TextStyle text_style =
      share >= 0.9 ? TextStyle::kRed : (share >= 0.75 ? TextStyle::kYellow : TextStyle::kGreen);
  return "[" + styled(text_style, used) + styled(TextStyle::kFaint, left) + "]";
}

}  // namespace spaces::cli
