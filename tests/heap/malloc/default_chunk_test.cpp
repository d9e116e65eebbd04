#include <atomic>
#include <latch>
#include <set>

#include "heap/process.hpp"

namespace spaces::test {
namespace {

std::set<void*> walk_live_blocks(SpacesChunk chunk) {
  std::set<void*> live;
  SpacesChunkEntry entry{};
  while (spaces_chunk_walk(chunk, &entry) == SPACES_CHUNK_OK) {
    if (entry.isInUse != 0) live.insert(entry.entry);
  }
  return live;
}

HEAP_TEST(DefaultChunk, SeesThroughOtherThreadsCaches) {
  const std::vector<char*> mine = filled_blocks(10, 100);
  std::vector<char*> theirs;
  std::latch ready(1);
  std::latch done(1);
  const std::jthread other([&] {
    theirs = filled_blocks(10, 3000);
    theirs.push_back(filled_block(40 * kMiB));
    free_all({mine[0], theirs[0]});
    ready.count_down();
    done.wait();
  });
  ready.wait();
  std::set<void*> expected(mine.begin() + 1, mine.end());
  expected.insert(theirs.begin() + 1, theirs.end());
  EXPECT_EQ(walk_live_blocks(spaces_default_chunk), expected);
  EXPECT_TRUE(is_whole(spaces_default_chunk, expected.size()));
  EXPECT_EQ(spaces_chunk_ptr_check(spaces_default_chunk, mine[0]), SPACES_PTR_FREE);
  EXPECT_EQ(spaces_chunk_ptr_check(spaces_default_chunk, theirs[0]), SPACES_PTR_FREE);
  EXPECT_EQ(spaces_chunk_ptr_check(spaces_default_chunk, theirs[1]), SPACES_PTR_OK);
  EXPECT_EQ(spaces_chunk_ptr_check(spaces_default_chunk, theirs[1] + 16), SPACES_PTR_WILD);
  done.count_down();
}

HEAP_TEST(DefaultChunk, StopsAtItsCeilingAndReusesItForAnotherSize) {
  const SpacesChunk chunk = spaces_init_default_chunk();
  spaces_chunk_set_ceiling(chunk, 4 * kMiB);
  for (const std::size_t size : {64, 100'000, 1024}) {
    std::vector<char*> blocks;
    while (void* const block = spaces_malloc(size)) blocks.push_back(static_cast<char*>(block));
    EXPECT_EQ(errno, ENOMEM);
    EXPECT_TRUE(failed_with(SPACES_ERR_EXCEEDED_CEILING, "the default chunk"));
    EXPECT_LE(spaces_chunk_size(chunk), 4 * kMiB);
    EXPECT_GT(blocks.size() * size, 3 * kMiB);
    free_all(blocks);
  }
}

HEAP_TEST(DefaultChunk, ShrinkGivesThePagesBack) {
  const std::vector<char*> blocks = filled_blocks(1000, 200);
  free_all(blocks);
  EXPECT_GE(spaces_chunk_shrink(spaces_default_chunk), 200'000);
  EXPECT_EQ(page_state(blocks.back()), PageState::kAbsent);
}

HEAP_TEST(DefaultChunk, ItsLockHoldsUpOtherThreadsMalloc) {
  const SpacesChunk chunk = spaces_init_default_chunk();
  std::atomic<long> calls = 0;
  const std::jthread other([&](const std::stop_token& stop) {
    for (; !stop.stop_requested(); ++calls) spaces_free(spaces_malloc(10));
  });
  ASSERT_TRUE(eventually([&] { return calls > 0; }));
  ASSERT_TRUE(spaces_chunk_lock(chunk));
  const long before = calls;
  spaces_free(spaces_malloc(10));
  std::this_thread::sleep_for(std::chrono::milliseconds(50));
  EXPECT_LE(calls, before + 1);
  ASSERT_TRUE(spaces_chunk_unlock(chunk));
  EXPECT_TRUE(eventually([&] { return calls > before + 1; }));
}

HEAP_TEST(DefaultChunk, ItsLockHoldsUpAReallocThatNeedsNoNewBlock) {
  char* const block = filled_block(8 * kMiB);
  ASSERT_TRUE(spaces_chunk_lock(spaces_default_chunk));
  std::thread other([&] { EXPECT_EQ(spaces_realloc(block, 2 * kMiB), block); });
  std::this_thread::sleep_for(std::chrono::milliseconds(50));
  EXPECT_EQ(spaces_usable_size(block), 8 * kMiB);
  EXPECT_TRUE(spaces_chunk_unlock(spaces_default_chunk));
  other.join();
  EXPECT_EQ(spaces_usable_size(block), 2 * kMiB);
}

HEAP_TEST(DefaultChunk, IsFreedByItsOwnCallAlone) {
  filled_blocks(1000, 1000);
  EXPECT_FALSE(spaces_chunk_destroy(spaces_default_chunk));
  EXPECT_TRUE(spaces_free_default_chunk());
  EXPECT_TRUE(is_whole(spaces_default_chunk, 0));
  EXPECT_LT(heap_total(), 128 * kKiB);
  filled_blocks(10, 1000);
  EXPECT_TRUE(is_whole(spaces_default_chunk, 10));
}

HEAP_TEST(DefaultChunk, TakesItsSettingsFromTheGlobals) {
  spaces_default_flags |= SPACES_CHUNK_ZERO_INIT;
  spaces_default_page_size = 4096;
  spaces_free(filled_block(100));
  EXPECT_EQ(static_cast<char*>(spaces_malloc(100))[99], 0);
  filled_blocks(1000, 64);
  const SpacesMallocStats stats = malloc_figures(SPACES_STATS_PROCESS, 64);
  EXPECT_EQ(stats.spanBytes, 4096 * stats.spans);
}

HEAP_TEST(Statistics, CountByClassByThreadAndInAll) {
  set_option("stats", 1);
  free_all(filled_blocks(30, 100));
  filled_blocks(5, 100);
  filled_block(2 * kMiB);
  on_another_thread([] {
    filled_blocks(7, 100);
    EXPECT_EQ(malloc_figures(SPACES_STATS_THREAD).allocations, 7);
  });
  const SpacesMallocStats mine = malloc_figures(SPACES_STATS_THREAD, 100);
  EXPECT_EQ(std::tie(mine.blockSize, mine.allocations, mine.frees, mine.liveBlocks), std::tuple(112, 35, 30, 5));
  const SpacesMallocStats all = malloc_figures();
  EXPECT_EQ(std::tie(all.allocations, all.frees, all.liveBlocks), std::tuple(43, 30, 13));
  EXPECT_EQ(all.liveBytes, 12 * 112 + 2 * kMiB);
  EXPECT_EQ(malloc_figures(SPACES_STATS_PROCESS, 2 * kMiB).allocations, 1);
}

}  // namespace
}  // namespace spaces::test
