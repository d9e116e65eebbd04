#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>

// Names come from users and from shared memory, and may be any bytes. These functions make them safe to show.
namespace spaces::inspect {

// Escapes bytes for a terminal or a log. UTF-8 is kept, and a backslash is doubled. Control characters, line
// separators, marks that reorder or hide text, and bytes that are not UTF-8 become \xNN.
std::string printable(std::string_view bytes);

// Escapes text as `printable` does, but leaves backslashes alone, since the names in a message are escaped already.
std::string printable_message(std::string_view text);

// Returns the printable form of the bytes in double quotes, truncated if it is very long.
std::string quote(std::string_view bytes);

// Replaces each byte that is not UTF-8 with U+FFFD. It is for JSON and metric labels, whose writers do their own
// escaping.
std::string valid_utf8(std::string_view bytes);

// Removes tabs and spaces from both ends. That includes Unicode's spaces, which text pasted from a document may have.
std::string_view trimmed(std::string_view text);
// Whether `code` is a non-ASCII space, such as the no-break space or a zero-width space.
bool is_unicode_space(char32_t code);

// Converts ASCII letters to lower case, and leaves other bytes alone.
std::string lower_case(std::string_view text);

// Returns the candidate that `typed` is most likely a misspelling of, or nothing if none is close.
std::optional<std::string> nearest_name(std::string_view typed, std::span<const std::string> candidates);

// Returns a hint such as `; did you mean "orders"?`, or an empty string if no candidate is close.
std::string suggestion(std::string_view typed, std::span<const std::string> candidates);

// A decoded character, and its length in bytes.
struct Utf8Character {
  std::optional<char32_t> code;  // empty for a byte that starts no valid character
  std::size_t length = 1;
};
// Decodes the first character of `bytes`, which must not be empty.
Utf8Character first_character(std::string_view bytes);

}  // namespace spaces::inspect
