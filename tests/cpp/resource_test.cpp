#include "cpp/cpp_chunk.hpp"

namespace spaces::test {
namespace {

void expect_aligned_and_distinct(std::pmr::memory_resource& resource) {
  for (std::size_t alignment = 1; alignment <= 4096; alignment *= 2) {
    for (const std::size_t size : {0, 3, 5000}) {
      void* const first = resource.allocate(size, alignment);
      void* const second = resource.allocate(size, alignment);
      EXPECT_NE(first, second);
      EXPECT_EQ((reinterpret_cast<std::uintptr_t>(first) | reinterpret_cast<std::uintptr_t>(second)) % alignment, 0);
      resource.deallocate(first, size, alignment);
      resource.deallocate(second, size, alignment);
    }
  }
}

TEST(PrivateChunk, ServesTheAllocatorButHasNoRoots) {
  Chunk chunk = Chunk::create();
  vector<string> texts(chunk);
  texts.emplace_back(long_text(1));
  EXPECT_EQ(texts.get_allocator().handle(), chunk.handle());
  EXPECT_EQ(std::ranges::distance(chunk.blocks()), 2);
  EXPECT_TRUE(throws([&] { (void)chunk.find<int>("number"); }, SPACES_ERR_UNSUPPORTED, "shared"));
}

TEST(ChunkResource, AllocatesAndFreesInItsChunkUnderItsCeiling) {
  Chunk chunk = Chunk::create();
  ChunkResource resource(chunk);
  expect_aligned_and_distinct(resource);
  {
    std::pmr::vector<std::pmr::string> texts(&resource);
    texts.emplace_back(long_text(1));
    EXPECT_EQ(chunk.count(), 2);
    chunk.set_ceiling(kMiB);
    EXPECT_TRUE(throws<BadAlloc>([&] { texts[0].resize(2 * kMiB); }, SPACES_ERR_EXCEEDED_CEILING, "ceiling"));
  }
  EXPECT_TRUE(is_whole(chunk.handle(), 0));
}

TEST(ArenaResource, FreesOnlyAtReleaseAndAtItsEnd) {
  Chunk chunk = Chunk::create();
  chunk.set_ceiling(2 * kMiB);
  {
    ArenaResource arena(chunk);
    expect_aligned_and_distinct(arena);
    for (int round = 0; round < 2; ++round) {
      std::size_t served = 0;
      const auto use_up = [&] {
        for (;; served += 1000) arena.deallocate(arena.allocate(1000, 8), 1000, 8);
      };
      EXPECT_TRUE(throws<BadAlloc>(use_up, SPACES_ERR_EXCEEDED_CEILING, "ceiling"));
      EXPECT_GT(served, kMiB);
      arena.release();
      EXPECT_EQ(spaces_arena_total_used(arena.arena()), 0);
    }
  }
  EXPECT_TRUE(is_whole(chunk.handle(), 0));
}

TEST(ArenaResource, DrawsOnTheDefaultChunkUnlessGivenOne) {
  ArenaResource arena;
  arena.release();
  const std::pmr::string text(long_text(1), &arena);
  EXPECT_EQ(spaces_chunk_of(text.data()), spaces_default_chunk);
  EXPECT_NE(spaces_default_chunk, nullptr);
}

}  // namespace
}  // namespace spaces::test
