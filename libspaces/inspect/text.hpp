#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>

// Names come from users and from shared memory, and may be any bytes. These keep them text wherever they are shown.
namespace spaces::inspect {

// For terminals and logs: UTF-8 is kept, but control characters, line separators, marks that reorder or hide text, and
// bytes that are not UTF-8 become \xNN, and a backslash is doubled.
std::string printable(std::string_view bytes);

// The same in double quotes, cut short if it is very long.
std::string quote(std::string_view bytes);

// For JSON and metric labels, whose writers do their own escaping: each byte that is not UTF-8 becomes U+FFFD.
std::string valid_utf8(std::string_view bytes);

// Without the tabs and spaces at its ends. Text that is pasted from a document may have any of Unicode's spaces.
std::string_view trimmed(std::string_view text);
// Whether it is a space other than ASCII's, such as the no-break space, or one of no width.
bool is_unicode_space(char32_t code);

// Of ASCII letters only.
std::string lower_case(std::string_view text);

// The candidate that `typed` most likely was meant to be, unless none is near.
std::optional<std::string> nearest_name(std::string_view typed, std::span<const std::string> candidates);

// `; did you mean "orders"?`, or nothing.
std::string suggestion(std::string_view typed, std::span<const std::string> candidates);

// The first character of a text that is not empty.
struct Utf8Character {
  std::optional<char32_t> code;  // nothing for a byte that starts no valid character
  std::size_t length = 1;
};
Utf8Character first_character(std::string_view bytes);

}  // namespace spaces::inspect
