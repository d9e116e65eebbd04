#pragma once

#include <gmock/gmock.h>

#include <cmath>
#include <cstring>
#include <random>
#include <vector>

#include "spaces.h"
#include "support/child.hpp"
#include "support/isolation.hpp"
#include "support/outcome.hpp"
#include "support/test_chunk.hpp"

// What the tests of the C interface do with blocks.
namespace spaces::test {

inline char* new_block(SpacesChunk chunk, std::size_t size, unsigned flags = 0) {
  return static_cast<char*>(spaces_chunk_alloc(chunk, size, flags));
}

inline char* resized(char* block, std::size_t size, unsigned flags = 0) {
  return static_cast<char*>(spaces_chunk_realloc(block, size, flags));
}

inline char* filled_block(SpacesChunk chunk, std::size_t size, char byte) {
  char* const block = new_block(chunk, size);
  if (block != nullptr) std::memset(block, byte, size);
  return block;
}

inline bool holds_only(const char* block, std::size_t size, char byte) {
  return size == 0 || (block[0] == byte && std::memcmp(block, block + 1, size - 1) == 0);
}

inline bool is_aligned(const void* block, std::size_t alignment) {
  return reinterpret_cast<std::uintptr_t>(block) % alignment == 0;
}

// Allocates until the chunk refuses, and writes to every byte.
inline std::vector<char*> fill_up(SpacesChunk chunk, std::size_t size) {
  std::vector<char*> blocks;
  while (char* const block = filled_block(chunk, size, 'f')) blocks.push_back(block);
  return blocks;
}

inline void free_all(const std::vector<char*>& blocks) {
  for (char* const block : blocks) ASSERT_TRUE(spaces_chunk_free(block)) << spaces_last_error_message();
}

inline std::size_t log_uniform_size(std::mt19937_64& random, std::size_t least, std::size_t most) {
  std::uniform_real_distribution<double> exponent(std::log(least), std::log(most));
  return static_cast<std::size_t>(std::exp(exponent(random)));
}

// Replaces random blocks of its own, each filled with `byte` and checked before it is freed. Leaves none behind.
inline void churn(SpacesChunk chunk, char byte, int rounds) {
  std::mt19937_64 random(byte);
  std::vector<std::pair<char*, std::size_t>> held(64);
  const auto release = [&](std::pair<char*, std::size_t> block) {
    return holds_only(block.first, block.second, byte) && spaces_chunk_free(block.first) != 0;
  };
  for (int round = 0; round < rounds; ++round) {
    auto& slot = held[random() % held.size()];
    ASSERT_TRUE(release(slot));
    slot.second = log_uniform_size(random, 16, 4 * kKiB);
    slot.first = filled_block(chunk, slot.second, byte);
    ASSERT_NE(slot.first, nullptr) << spaces_last_error_message();
  }
  for (const auto& block : held) ASSERT_TRUE(release(block));
}

}  // namespace spaces::test
