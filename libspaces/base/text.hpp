#pragma once

#include <array>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string_view>

namespace spaces::base {

// Ways to print a value into a Text.
struct Hex {
  std::uint64_t value;
  int min_digits = 1;
};
struct Mode {
  unsigned bits;
};
struct ByteCount {  // "64 MiB" where that is exact, else "65537 bytes"
  std::size_t value;
};
struct Quoted {  // a user's text, with anything that a terminal would obey escaped
  std::string_view value;
};
struct SystemError {
  int number;
};

// A message built without malloc. What does not fit is cut off.
class Text {
 public:
  Text() { buffer_[0] = '\0'; }

  Text& operator<<(std::string_view text) {
    if (text.size() >= buffer_.size() - length_) [[unlikely]] {
      return append_cut(text);
    }
    std::memcpy(buffer_.data() + length_, text.data(), text.size());
    length_ += text.size();
    buffer_[length_] = '\0';
    return *this;
  }
  Text& operator<<(const char* text) { return *this << std::string_view(text); }
  Text& operator<<(const std::byte* pointer) { return *this << Hex{reinterpret_cast<std::uintptr_t>(pointer)}; }
  Text& operator<<(Hex number);
  Text& operator<<(Mode mode);
  Text& operator<<(ByteCount bytes);
  Text& operator<<(Quoted text);
  Text& operator<<(SystemError error);

  template <std::integral Integer>
  Text& operator<<(Integer number) {
    if constexpr (std::signed_integral<Integer>) {
      if (number < 0) return (*this << "-").append_decimal(-static_cast<std::uint64_t>(number));
    }
    return append_decimal(static_cast<std::uint64_t>(number));
  }

  void clear() { buffer_[length_ = 0] = '\0'; }
  [[nodiscard]] std::string_view view() const { return {buffer_.data(), length_}; }
  [[nodiscard]] const char* c_str() const { return buffer_.data(); }

 private:
  Text& append_cut(std::string_view text);
  Text& append_decimal(std::uint64_t number);
  Text& append_number(std::uint64_t number, int radix, int min_digits);

  std::size_t length_ = 0;
  std::array<char, 760> buffer_;
};

}  // namespace spaces::base
