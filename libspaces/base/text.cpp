#include "base/text.hpp"

#include <algorithm>
#include <charconv>

namespace spaces::base {
namespace {

// Returns the length of the printable UTF-8 character that starts `text`, or 0.
std::size_t printable_length(std::string_view text) {
  const auto byte = [&](std::size_t i) { return i < text.size() ? static_cast<std::uint8_t>(text[i]) : 0U; };
  const unsigned lead = byte(0);
  if (lead < 0x80) return lead >= 0x20 && lead != 0x7f ? 1 : 0;
  const bool is_control = lead == 0xc2 && byte(1) < 0xa0;
  if (lead < 0xc2 || lead > 0xf4 || is_control) return 0;
  const std::size_t length = 2 + static_cast<std::size_t>(lead >= 0xe0) + static_cast<std::size_t>(lead >= 0xf0);
  for (std::size_t i = 1; i < length; ++i) {
    if ((byte(i) & 0xc0U) != 0x80) return 0;
  }
  return length;
}

}  // namespace

Text& Text::append_cut(std::string_view text) {
  length_ += text.copy(buffer_.data() + length_, buffer_.size() - 1 - length_);
  buffer_[length_] = '\0';
  return *this;
}

Text& Text::append_decimal(std::uint64_t number) {
  std::array<char, 20> digits;
  char* first = digits.end();
  do {
    *--first = static_cast<char>('0' + number % 10);
  } while ((number /= 10) != 0);
  return *this << std::string_view(first, digits.end());
}

Text& Text::append_number(std::uint64_t number, int radix, int min_digits) {
  std::array<char, 24> digits;
  const char* const end = std::to_chars(digits.begin(), digits.end(), number, radix).ptr;
  for (auto width = end - digits.data(); width < min_digits; ++width) *this << "0";
  return *this << std::string_view(digits.data(), end);
}

Text& Text::operator<<(Hex number) { return (*this << "0x").append_number(number.value, 16, number.min_digits); }

Text& Text::operator<<(Mode mode) { return append_number(mode.bits, 8, 4); }

Text& Text::operator<<(ByteCount bytes) {
  static constexpr std::array<std::string_view, 5> kUnits{" bytes", " KiB", " MiB", " GiB", " TiB"};
  std::size_t unit = 0;
  for (; bytes.value != 0 && bytes.value % 1024 == 0 && unit + 1 < kUnits.size(); ++unit) bytes.value /= 1024;
  return *this << bytes.value << kUnits[unit];
}

Text& Text::operator<<(Quoted text) {
  const auto is_plain = [](char c) { return c >= ' ' && c <= '~' && c != '"' && c != '\\'; };
  *this << "\"";
  for (std::string_view rest = text.value; !rest.empty();) {
    const std::string_view plain(rest.begin(), std::find_if_not(rest.begin(), rest.end(), is_plain));
    const std::size_t length = plain.empty() ? printable_length(rest) : plain.size();
    if (length == 0) {
      (*this << "\\x").append_number(static_cast<std::uint8_t>(rest.front()), 16, 2);
    } else {
      if (plain.empty() && length == 1) *this << "\\";
      *this << std::string_view(rest.data(), length);
    }
    rest.remove_prefix(length == 0 ? 1 : length);
  }
  return *this << "\"";
}

// This avoids strerror, which may load a message catalogue and so call malloc.
Text& Text::operator<<(SystemError error) {
  const char* const description = strerrordesc_np(error.number);
  return description != nullptr ? *this << description : *this << "error " << error.number;
}

}  // namespace spaces::base
