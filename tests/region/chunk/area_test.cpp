#include <gmock/gmock.h>

#include <algorithm>
#include <atomic>
#include <cstring>
#include <thread>
#include <vector>

#include "support/child.hpp"
#include "support/outcome.hpp"
#include "support/test_chunk.hpp"

namespace spaces::test {
namespace {

TEST(Area, StaysInsideItsMemoryAtAnyAddressAndSize) {
  for (const std::size_t size : {8 * kKiB, 8 * kKiB + 1, 33 * kKiB, 300 * kKiB, kMiB + 7, 5 * kMiB}) {
    for (const std::size_t lead : {1, 8, 500, 4096}) {
      std::vector<char> memory(lead + size + 64, 'x');
      SpacesChunk chunk = spaces_chunk_create_area(&memory[lead], size, 0);
      std::size_t count = 0;
      for (; void* block = spaces_chunk_alloc(chunk, 64, 0); ++count) {
        ASSERT_EQ(reinterpret_cast<std::uintptr_t>(std::memset(block, 0, 64)) % 16, 0);
      }
      EXPECT_GE(count * 64, (size - 4 * kKiB) * 2 / 3) << size;
      EXPECT_TRUE(is_whole(chunk, count));
      EXPECT_TRUE(spaces_chunk_destroy(chunk));
      EXPECT_EQ(std::count(memory.data(), &memory[lead], 'x') + std::count(memory.end() - 64, memory.end(), 'x'),
                lead + 64);
    }
  }
}

TEST(Area, RefusesTooLittleMemory) {
  std::vector<char> memory(8 * kKiB - 1);
  EXPECT_EQ(spaces_chunk_create_area(memory.data(), memory.size(), 0), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "8 KiB"));
  EXPECT_EQ(spaces_chunk_create_area_ex(nullptr, kMiB, 0, nullptr), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "at 0x0"));
}

TEST(Area, NestsInTheBlocksOfOtherChunks) {
  const TestChunk shared;
  SpacesChunk private_chunk = spaces_chunk_create(0);
  for (SpacesChunk host : {SpacesChunk{shared}, private_chunk}) {
    void* outer_block = spaces_chunk_alloc(host, 256 * kKiB, 0);
    SpacesChunk outer = spaces_chunk_create_area(outer_block, 256 * kKiB, 0);
    void* inner_block = spaces_chunk_alloc(outer, 16 * kKiB, 0);
    SpacesChunk inner = spaces_chunk_create_area(inner_block, 16 * kKiB, 0);
    void* leaf = spaces_chunk_alloc(inner, 40, 0);
    void* sibling = spaces_chunk_alloc(outer, 40, 0);
    EXPECT_EQ(spaces_chunk_of(leaf), inner);
    EXPECT_EQ(spaces_chunk_of(sibling), outer);
    EXPECT_EQ(spaces_chunk_of(spaces_chunk_base(inner)), inner);
    EXPECT_EQ(spaces_chunk_ptr_size(outer_block), 256 * kKiB);
    EXPECT_TRUE(spaces_chunk_free(leaf) && spaces_chunk_free(sibling));
    EXPECT_FALSE(spaces_chunk_free(leaf));
    EXPECT_TRUE(failed_with(SPACES_ERR_DOUBLE_FREE, "area chunk"));
    EXPECT_TRUE(is_whole(inner, 0));
    EXPECT_TRUE(is_whole(outer, 1));
    EXPECT_TRUE(spaces_chunk_destroy(inner) && spaces_chunk_destroy(outer) && spaces_chunk_free(outer_block));
    EXPECT_TRUE(is_whole(host, 0));
  }
  spaces_chunk_destroy(private_chunk);
}

TEST(Area, ReplacesOneThatWasLeftInTheSameMemory) {
  alignas(4096) char stack[32 * kKiB];
  SpacesChunk left = spaces_chunk_create_area(stack + 8 * kKiB, 16 * kKiB, 0);
  ASSERT_NE(spaces_chunk_alloc(left, 64, 0), nullptr);
  SpacesChunk chunk = spaces_chunk_create_area(stack, sizeof stack, 0);
  EXPECT_EQ(spaces_chunk_alloc(left, 64, 0), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, SPACES_ERR_BAD_HANDLE, "destroyed"));
  while (void* block = spaces_chunk_alloc(chunk, 64, 0)) ASSERT_EQ(spaces_chunk_of(block), chunk);
  EXPECT_TRUE(spaces_chunk_destroy(chunk));
}

TEST(Area, AForkedChildRecoversTheLockThatItsParentHeld) {
  std::vector<char> memory(64 * kKiB);
  SpacesChunk chunk = spaces_chunk_create_area(memory.data(), memory.size(), 0);
  ASSERT_EQ(spaces_chunk_lock(chunk), 1);
  EXPECT_TRUE(Child([&] { EXPECT_EQ(spaces_chunk_lock(chunk), SPACES_LOCK_RECOVERED); }).succeeded());
  EXPECT_TRUE(spaces_chunk_unlock(chunk) && spaces_chunk_destroy(chunk));
}

TEST(Area, ALockedOneCanGoWithItsHost) {
  const TestChunk other;
  const TestChunk host;
  ASSERT_EQ(spaces_chunk_lock(spaces_chunk_create_area(spaces_chunk_alloc(host, kMiB, 0), kMiB, 0)), 1);
  ASSERT_TRUE(spaces_chunk_destroy(host));
  EXPECT_TRUE(spaces_chunk_lock(other) && spaces_chunk_unlock(other));
}

TEST(Area, AForkedChildsCopyIsNeverLeftLocked) {
  std::vector<char> memory(kMiB);
  SpacesChunk chunk = spaces_chunk_create_area(memory.data(), memory.size(), SPACES_CHUNK_SERIALIZE);
  std::atomic<bool> done = false;
  std::thread busy([&] {
    while (!done) spaces_chunk_free(spaces_chunk_alloc(chunk, 100 * kKiB, 0));
  });
  for (int i = 0; i < 30; ++i) {
    EXPECT_TRUE(Child([&] { EXPECT_NE(spaces_chunk_alloc(chunk, 100 * kKiB, 0), nullptr); }).succeeded());
  }
  done = true;
  busy.join();
  spaces_chunk_destroy(chunk);
}

}  // namespace
}  // namespace spaces::test
