#pragma once

#include <cstdint>
#include <string>
#include <string_view>

// These functions write to standard output and standard error, and say what the terminal can show.
namespace spaces::cli {

// Writes to standard output. Once the reader has gone, as `head` does, output is dropped. Any other failure throws.
void print(std::string_view text);
void flush_output();
bool output_is_read();

// Flushes standard output, and then prints a line on standard error.
void warn(std::string_view message);

bool output_is_terminal();
// Whether the output is a terminal that is not dumb, and NO_COLOR is not set.
bool has_colour();
// Whether the output is a terminal, and the locale is UTF-8.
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

// Returns the number of columns that text from inspect::printable or `styled` takes.
std::size_t display_width(std::string_view text);

// Cuts text from inspect::printable to `width` columns. The result ends in "~" if anything was cut.
std::string shortened(std::string text, std::size_t width);

// Draws a bar of `width` columns, of which `share` is filled. It turns from green to red as it fills.
std::string bar(double share, std::size_t width);

}  // namespace spaces::cli
