#include "inspect/block_stats.hpp"

#include <gmock/gmock.h>

#include <map>
#include <random>
#include <set>

#include "inspect/catalog.hpp"
#include "inspect/error.hpp"
#include "inspect/page_map.hpp"
#include "inspect/problems.hpp"
#include "inspect/slab_reader.hpp"
#include "support/staging.hpp"
#include "support/test_chunk.hpp"

namespace spaces::inspect {
namespace {

using test::TestChunk;

std::size_t any_size(std::mt19937& random) { return 1 + random() % (std::size_t{16} << random() % 18); }

void churn_for_ever(SpacesChunk chunk) {
  std::mt19937 random(7);
  for (std::array<void*, 32> blocks{};;) {
    void*& block = blocks[random() % blocks.size()];
    spaces_chunk_free(block);
    block = spaces_chunk_alloc(chunk, any_size(random), 0);
    if (random() % 16 == 0) spaces_chunk_shrink(chunk);
  }
}

TEST(BlockStats, AgreesWithWhatWasAllocated) {
  const TestChunk chunk;
  std::mt19937 random(1);
  std::map<std::pair<std::size_t, bool>, std::size_t> expected;
  BlockTotal live;
  for (int round = 0; round < 3000; ++round) {
    const bool leased = random() % 4 == 0;
    void* const block = spaces_chunk_alloc(chunk, any_size(random), leased ? SPACES_FLAG_LEASED : 0);
    if (block == nullptr || (random() % 2 == 0 && spaces_chunk_free(block) != 0)) continue;
    ++expected[{spaces_chunk_ptr_size(block), leased}];
    live += {1, spaces_chunk_ptr_size(block)};
  }

  const ChunkView view = open_chunk(chunk.name());
  const BlockStats block_stats = count_blocks(view);
  EXPECT_EQ(block_stats.live, live);
  ASSERT_EQ(block_stats.clients.size(), 1);
  EXPECT_EQ(block_stats.clients[0].client->pid(), getpid());
  std::map<std::pair<std::size_t, bool>, std::size_t> found;
  for (const SizeUse& size_use : block_stats.clients[0].sizes)
    found[{size_use.block_size, size_use.leased}] = size_use.live.blocks;
  EXPECT_EQ(found, expected);
  EXPECT_EQ(block_stats.slab_bytes, summarize(view).slab_bytes);

  base::PageIndex next;
  std::size_t mapped_blocks = 0;
  for (const PageUse& use : map_pages(view)) {
    EXPECT_EQ(use.run.first, next);
    next = use.run.end();
    mapped_blocks += use.live_blocks;
  }
  EXPECT_EQ(next, view.tables().geometry().end_page());
  EXPECT_EQ(mapped_blocks, live.blocks);
}

TEST(BlockStats, GivesTheLargestBlockThatFreePagesWouldHold) {
  const TestChunk chunk;
  std::array<void*, 4> blocks{};
  for (void*& block : blocks) block = spaces_chunk_alloc(chunk, 12 * test::kMiB, 0);
  ASSERT_TRUE(spaces_chunk_free(blocks[1]));
  EXPECT_EQ(count_blocks(open_chunk(chunk.name())).largest_free_run, 12 * test::kMiB);
}

TEST(BlockStats, ListsAProcessOnceHoweverOftenItAttached) {
  const TestChunk chunk;
  const test::Child visitor = test::sleeper([&] {
    spaces_chunk_destroy(chunk);
    for (int visit = 0; visit < 3; ++visit) {
      SpacesChunk own = spaces_chunk_open(chunk.name(), nullptr);
      spaces_chunk_alloc(own, 64, 0);
      spaces_chunk_destroy(own);
    }
  });
  const BlockStats block_stats = count_blocks(open_chunk(chunk.name()));
  ASSERT_EQ(block_stats.clients.size(), 2);
  EXPECT_EQ(block_stats.clients[0].live.blocks, 3);
  EXPECT_EQ(block_stats.clients[0].client->alive, true);
  EXPECT_FALSE(block_stats.clients[0].client->attached);
}

TEST(SlabReader, SeesEachLastingBlockOnceWhileSlabsComeAndGo) {
  const TestChunk chunk;
  const test::Child busy([&] { churn_for_ever(chunk); });
  const ChunkView view = open_chunk(chunk.name());
  std::mt19937 random(2);
  std::vector<std::size_t> lasting;
  for (int round = 0; round < 60; ++round) {
    if (void* const block = spaces_chunk_alloc(chunk, any_size(random) / 16 + 1, 0)) {
      lasting.push_back(spaces_chunk_offset(chunk, block));
    }
    std::multiset<std::size_t> seen;
    for (SlabReader reader(view); reader.next();) {
      for (std::size_t index = 0; index < reader.words().size(); ++index) {
        if (reader.words()[index].is_live()) seen.insert(view.tables().offset_of(reader.slab().block(index)));
      }
    }
    for (const std::size_t offset : lasting) ASSERT_EQ(seen.count(offset), 1) << "in round " << round;
    for (const Problem& problem : find_problems(view, 1)) FAIL() << problem.what;
  }
}

// Metadata that the kernel lacks is how it tells a ruined bitmap, so a sound chunk must count none.
TEST(ChunkView, FindsAllPreallocatedMetadataResident) {
  const TestChunk chunk(512 * test::kMiB);
  ASSERT_GE(spaces_chunk_preallocate(chunk, 160 * test::kMiB, SPACES_BLOCK_VAR_FIXED), 180 * test::kMiB);
  ASSERT_TRUE(spaces_chunk_reset(chunk));
  const ChunkView view = open_chunk(chunk.name());
  EXPECT_GE(view.resident(), view.tables().footprint() - view.tables().geometry().always_resident);
}

TEST(ChunkView, WillNotFollowACorruptBitmapThroughGigabytesOfHoles) {
  const TestChunk chunk(16 * test::kGiB);
  const region::Geometry& geometry = chunk.tables().geometry();
  const std::size_t granules = geometry.pages.extent.offset >> geometry.granule_shift;
  chunk.tables().resident_granules().assign(0, granules, true);
  const ChunkView view = open_chunk(chunk.name());
  EXPECT_THROW(count_blocks(view), Error);
  chunk.tables().header().resident_granules.store(granules);
  EXPECT_THROW(count_blocks(view), Error);
  EXPECT_EQ(find_problems(view, 10).size(), 1);
  EXPECT_LT(chunk.resident(), test::kMiB);
}

}  // namespace
}  // namespace spaces::inspect
