#pragma once

#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <charconv>
#include <cstdint>
#include <cstring>
#include <span>
#include <string_view>

#include "shm/no_cancellation.hpp"

// Reading /proc without stdio, which would call malloc.
namespace spaces::shm {

// Returns as much of the file as one read puts in `buffer`, or nothing on any error.
inline std::string_view read_small_file(const char* path, std::span<char> buffer) {
  const NoCancellation uncancelled;
  const int file = open(path, O_RDONLY | O_CLOEXEC);
  if (file < 0) return {};
  const ssize_t length = read(file, buffer.data(), buffer.size());
  close(file);
  return {buffer.data(), length > 0 ? static_cast<std::size_t>(length) : 0};
}

// Calls `visit` for each line of a file. It stops at a line that is longer than a page.
template <typename Visit>
void for_each_line(const char* path, Visit visit) {
  const NoCancellation uncancelled;
  const int file = open(path, O_RDONLY | O_CLOEXEC);
  if (file < 0) return;
  std::array<char, 4096> buffer;
  std::size_t kept = 0;
  for (ssize_t length = 0; (length = read(file, buffer.data() + kept, buffer.size() - kept)) > 0;) {
    std::string_view text(buffer.data(), kept + static_cast<std::size_t>(length));
    for (std::size_t end = 0; (end = text.find('\n')) != std::string_view::npos; text.remove_prefix(end + 1)) {
      visit(std::string_view(text.data(), end));
    }
    kept = text.size();
    std::memmove(buffer.data(), text.data(), kept);
  }
  close(file);
}

// Returns the number that the text starts with, or 0 if there is none.
inline std::uint64_t leading_number(std::string_view text) {
  std::uint64_t number = 0;
  std::from_chars(text.data(), text.data() + text.size(), number);
  return number;
}

}  // namespace spaces::shm
