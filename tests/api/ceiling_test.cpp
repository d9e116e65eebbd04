#include <deque>

#include "api/blocks.hpp"

namespace spaces::test {
namespace {

TEST(Ceiling, SettingOneReturnsTheOneBefore) {
  const TestChunk chunk;
  EXPECT_EQ(spaces_chunk_set_ceiling(chunk, 5 * kMiB), 0);
  EXPECT_EQ(spaces_chunk_set_ceiling(chunk, SIZE_MAX), 5 * kMiB);
  EXPECT_EQ(spaces_chunk_set_ceiling(chunk, 0), 0);
}

TEST(Ceiling, BoundsWhatTheKernelCountsAsSizesShift) {
  constexpr std::size_t kCeiling = 8 * kMiB;
  const TestChunk chunk(kGiB);
  spaces_chunk_set_ceiling(chunk, kCeiling);
  for (const std::size_t size : {std::size_t{16}, kMiB, std::size_t{200}, 5 * kMiB, 20 * kKiB, std::size_t{48}}) {
    SCOPED_TRACE(size);
    const std::vector<char*> blocks = fill_up(chunk, size);
    EXPECT_TRUE(failed_with(SPACES_ERR_EXCEEDED_CEILING, "ceiling of 8 MiB"));
    EXPECT_GT(blocks.size() * size, kCeiling / 2);
    EXPECT_TRUE(is_whole(chunk, blocks.size()));
    EXPECT_LE(spaces_chunk_size(chunk), kCeiling);
    EXPECT_LE(chunk.resident(), spaces_chunk_size(chunk));
    free_all(blocks);
  }
}

TEST(Ceiling, BoundsWhatTheKernelCountsUnderCachesInSeveralProcesses) {
  constexpr std::size_t kCeiling = 6 * kMiB;
  const TestChunk chunk(256 * kMiB);
  spaces_chunk_set_ceiling(chunk, kCeiling);
  const auto cache = [&](int seed) {
    std::mt19937_64 random(seed);
    std::deque<char*> entries;
    for (int round = 0; round < 20'000; ++round) {
      const std::size_t size = log_uniform_size(random, 16, std::size_t{256} << (round / 1000 % 10));
      char* entry = nullptr;
      for (; (entry = filled_block(chunk, size, 'c')) == nullptr && !entries.empty(); entries.pop_front()) {
        ASSERT_TRUE(spaces_chunk_free(entries.front()));
      }
      if (entry != nullptr) entries.push_back(entry);
      if (round % 200 == 0) ASSERT_LE(chunk.resident(), kCeiling);
    }
  };
  Child first([&] { cache(1); });
  Child second([&] { cache(2); });
  EXPECT_TRUE(first.succeeded());
  EXPECT_TRUE(second.succeeded());
  EXPECT_GT(chunk.stats().refusals, 1000);
  EXPECT_LE(chunk.resident(), kCeiling);
}

TEST(Ceiling, BelowTheFootprintFreesNothingAndStopsGrowth) {
  const TestChunk chunk;
  char* const large = filled_block(chunk, 8 * kMiB, 'l');
  char* const small = new_block(chunk, 64);
  const std::size_t footprint = spaces_chunk_size(chunk);
  ASSERT_TRUE(Child([&] { EXPECT_EQ(spaces_chunk_set_ceiling(chunk, 2 * kMiB), 0); }).succeeded());

  EXPECT_EQ(new_block(chunk, 100 * kKiB), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_EXCEEDED_CEILING, "ceiling of 2 MiB"));
  EXPECT_EQ(resized(large, 9 * kMiB), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_EXCEEDED_CEILING, "ceiling of 2 MiB"));
  EXPECT_NE(new_block(chunk, 64), nullptr) << "a slab that exists still serves";
  EXPECT_LE(spaces_chunk_size(chunk), footprint);
  EXPECT_TRUE(holds_only(large, 8 * kMiB, 'l'));

  free_all({large, small});
  EXPECT_NE(new_block(chunk, 100 * kKiB), nullptr);
  EXPECT_LE(chunk.resident(), 2 * kMiB);
  spaces_chunk_set_ceiling(chunk, 0);
  EXPECT_NE(new_block(chunk, 30 * kMiB), nullptr);
}

TEST(Shrink, ReturnsWhatItGaveBackAndSparesLiveBlocks) {
  const TestChunk chunk(8 * kMiB);
  const std::vector<char*> blocks = fill_up(chunk, 500);
  std::vector<char*> kept;
  for (std::size_t i = 0; i < blocks.size(); ++i) {
    if (i % 1000 == 0) {
      kept.push_back(blocks[i]);
    } else {
      free_all({blocks[i]});
    }
  }
  const std::size_t before = spaces_chunk_size(chunk);
  const std::size_t given_back = spaces_chunk_shrink(chunk);
  EXPECT_EQ(spaces_chunk_size(chunk), before - given_back);
  EXPECT_LT(chunk.resident(), kMiB);
  EXPECT_EQ(spaces_chunk_shrink(chunk), 0);
  for (const char* const block : kept) EXPECT_TRUE(holds_only(block, 500, 'f'));
  EXPECT_EQ(fill_up(chunk, 500).size(), blocks.size() - kept.size());
}

}  // namespace
}  // namespace spaces::test
