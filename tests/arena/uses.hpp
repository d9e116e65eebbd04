#pragma once

#include <gtest/gtest.h>

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <vector>

#include "spaces.h"

namespace spaces::test {

inline std::uintptr_t bits(const void* pointer) { return reinterpret_cast<std::uintptr_t>(pointer); }

// A use, every byte of which is `letter`.
struct FilledUse {
  char* start;
  std::size_t size;
  char letter;

  static FilledUse fill(void* start, std::size_t size, char letter) {
    return {static_cast<char*>(std::memset(start, letter, size)), size, letter};
  }
  [[nodiscard]] bool is_intact() const {
    return size == 0 || (start[0] == letter && std::memcmp(start, start + 1, size - 1) == 0);
  }
};

}  // namespace spaces::test
