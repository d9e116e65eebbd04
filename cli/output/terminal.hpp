#pragma once

#include <cstdint>
#include <string>
#include <string_view>

// Standard output and error, and what they can show.
namespace spaces::cli {

// Once the reader has gone, as `head` does, output is dropped. Any other failure to write throws.
void print(std::string_view text);
void flush_output();
bool output_is_read();

// A line on standard error, after all that was printed.
void warn(std::string_view message);

bool output_is_terminal();
// On a terminal that is not dumb, unless NO_COLOR is set.
bool has_colour();
// On a terminal, in a UTF-8 locale.
bool has_unicode();

struct TerminalSize {
  std::size_t columns = 80;
  std::size_t rows = 24;
};
TerminalSize terminal_size();

// The values are those of the terminal's SGR sequence.
enum class TextStyle : std::uint8_t {
  kBold = 1,
  kFaint = 2,
  kRed = 31,
  kGreen = 32,
  kYellow = 33,
  kBlue = 34,
  kMagenta = 35,
  kCyan = 36,
};
std::string styled(TextStyle text_style, std::string_view text);

// The columns that text from inspect::printable and paint takes.
std::size_t display_width(std::string_view text);

// Text from inspect::printable, ending in "~" if it had to be cut to fit.
std::string shortened(std::string text, std::size_t width);

// `width` columns, filled by `share`, from green to red.
std::string bar(double share, std::size_t width);

}  // namespace spaces::cli
