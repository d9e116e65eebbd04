#pragma once

#include <gmock/gmock.h>
#include <sys/mman.h>

#include <cstring>
#include <functional>
#include <thread>
#include <vector>

#include "spaces.h"
#include "support/child.hpp"
#include "support/outcome.hpp"
#include "support/test_chunk.hpp"

namespace spaces::test {

// The private heap belongs to the process, so each test has a process of its own, whose heap has never been used.
#define HEAP_TEST(suite, name)                                       \
  void suite##name();                                                \
  TEST(suite, name) { EXPECT_TRUE(Child(suite##name).succeeded()); } \
  void suite##name()

inline SpacesProcessInfo process_info() {
  SpacesProcessInfo info{};
  EXPECT_TRUE(spaces_process_info(&info));
  return info;
}

inline std::size_t heap_total() { return process_info().heapTotal; }

inline SpacesMallocStats malloc_figures(SpacesStatsScope scope = SPACES_STATS_PROCESS, std::size_t block_size = 0) {
  SpacesMallocStats stats{.structSize = sizeof stats};
  EXPECT_TRUE(spaces_malloc_stats(scope, block_size, &stats));
  return stats;
}

inline void set_option(const char* name, std::size_t value) { ASSERT_TRUE(spaces_process_set_option(name, value)); }

inline std::uintptr_t bits_of(const void* address) { return reinterpret_cast<std::uintptr_t>(address); }

enum class PageState { kUnmapped, kAbsent, kResident };

inline PageState page_state(const void* address) {
  unsigned char state = 0;
  if (mincore(reinterpret_cast<void*>(bits_of(address) / 4096 * 4096), 1, &state) != 0) return PageState::kUnmapped;
  return state % 2 != 0 ? PageState::kResident : PageState::kAbsent;
}

inline char* filled_block(std::size_t size) { return static_cast<char*>(std::memset(spaces_malloc(size), 0x5a, size)); }

inline std::vector<char*> filled_blocks(std::size_t count, std::size_t size) {
  std::vector<char*> blocks(count);
  for (char*& block : blocks) block = filled_block(size);
  return blocks;
}

inline void free_all(const std::vector<char*>& blocks) {
  for (char* const block : blocks) spaces_free(block);
}

inline void on_another_thread(const std::function<void()>& work) { std::thread(work).join(); }

}  // namespace spaces::test
