#include <map>

#include "api/blocks.hpp"

namespace spaces::test {
namespace {

std::map<void*, std::size_t> walk_live_blocks(SpacesChunk chunk, SpacesChunkEntry& entry) {
  std::map<void*, std::size_t> live;
  SpacesChunkStatus status{};
  while ((status = spaces_chunk_walk(chunk, &entry)) == SPACES_CHUNK_OK) {
    EXPECT_EQ(entry.chunk, chunk);
    EXPECT_EQ(entry.isInUse == 0, (entry.type & SPACES_BLOCK_FREE) != 0);
    if (entry.isInUse != 0) EXPECT_TRUE(live.emplace(entry.entry, entry.size).second);
  }
  EXPECT_EQ(status, SPACES_CHUNK_END);
  return live;
}

TEST(Walk, VisitsEveryLiveBlockOnceHoweverTheEntryStartsOut) {
  const TestChunk chunk;
  SpacesChunkEntry entry{};
  EXPECT_EQ(spaces_chunk_walk(chunk, &entry), SPACES_CHUNK_END);

  std::mt19937_64 random(2);
  std::map<void*, std::size_t> expected;
  for (int i = 0; i < 300; ++i) {
    char* const block = new_block(chunk, log_uniform_size(random, 1, 2 * kMiB));
    ASSERT_NE(block, nullptr);
    if (i % 3 == 0) {
      free_all({block});
    } else {
      expected[block] = spaces_chunk_ptr_size(block);
    }
  }
  EXPECT_EQ(walk_live_blocks(chunk, entry), expected);
  EXPECT_EQ(walk_live_blocks(chunk, entry), expected) << "an entry that ended one walk starts the next";
  std::memset(&entry, 0xa5, sizeof entry);
  EXPECT_EQ(walk_live_blocks(chunk, entry), expected);
  entry = {.entry = expected.rbegin()->first};
  EXPECT_EQ(walk_live_blocks(chunk, entry), expected) << "stack rubbish may well be a block's address";
}

TEST(Walk, GoesOnFromABlockThatWasJustFreed) {
  const TestChunk chunk;
  for (const std::size_t size : {std::size_t{16}, 3 * kKiB, 100 * kKiB, 5 * kMiB}) {
    for (int i = 0; i < 3; ++i) ASSERT_NE(new_block(chunk, size), nullptr);
  }
  for (SpacesChunkEntry entry{}; spaces_chunk_walk(chunk, &entry) == SPACES_CHUNK_OK;) {
    if (entry.isInUse == 0) continue;
    ASSERT_TRUE(spaces_chunk_free(entry.entry));
    spaces_chunk_shrink(chunk);
  }
  EXPECT_TRUE(is_whole(chunk, 0));
}

TEST(Stats, AgreeWithTheOtherCalls) {
  const TestChunk chunk(16 * kMiB);
  spaces_chunk_set_ceiling(chunk, 8 * kMiB);
  const std::size_t bytes = spaces_chunk_ptr_size(new_block(chunk, 100)) +
                            spaces_chunk_ptr_size(new_block(chunk, 3 * kMiB)) +
                            spaces_chunk_ptr_size(new_block(chunk, 5000, SPACES_FLAG_LEASED));
  ASSERT_EQ(new_block(chunk, 6 * kMiB), nullptr);

  const SpacesChunkStats stats = chunk.stats();
  EXPECT_EQ(stats.size, 16 * kMiB);
  EXPECT_EQ(stats.ceiling, 8 * kMiB);
  EXPECT_EQ(stats.footprint, spaces_chunk_size(chunk));
  EXPECT_EQ(stats.liveBlocks, 3);
  EXPECT_EQ(stats.liveBytes, bytes);
  EXPECT_EQ(stats.leasedBlocks, 1);
  EXPECT_GT(stats.freeBytes, 0);
  EXPECT_LT(stats.liveBytes + stats.freeBytes, stats.footprint);
  EXPECT_EQ(stats.clients, 1);
  EXPECT_EQ(stats.repairs, 0);
  EXPECT_EQ(stats.refusals, 1);
}

TEST(Stats, WriteNoFieldBeyondStructSize) {
  const TestChunk chunk(kMiB);
  SpacesChunkStats older{.structSize = offsetof(SpacesChunkStats, ceiling), .ceiling = 77};
  ASSERT_TRUE(spaces_chunk_stats(chunk, &older));
  EXPECT_EQ(older.size, kMiB);
  EXPECT_EQ(older.ceiling, 77);
}

TEST(Check, ReportsAnOverwrittenStateWord) {
  const TestChunk chunk(kMiB);
  const char* const block = new_block(chunk, 64);
  const region::Tables& tables = chunk.tables();
  auto& word = tables.slab_containing(*tables.page_of(reinterpret_cast<const std::byte*>(block)))->words[5];
  word.store(region::StateWord::free(base::class_for(4096)));
  EXPECT_FALSE(spaces_chunk_check(chunk));
  EXPECT_TRUE(failed_with(SPACES_ERR_CORRUPT, "corrupt at offset"));
}

TEST(Roots, AreComparedAndSet) {
  const TestChunk chunk(kMiB);
  char* const first = new_block(chunk, 64);
  char* const second = new_block(chunk, 64);
  EXPECT_EQ(spaces_chunk_get_root(chunk, "head"), nullptr);
  EXPECT_TRUE(spaces_chunk_set_root(chunk, "head", nullptr, first));
  for (char* const wrong : {static_cast<char*>(nullptr), second}) {
    EXPECT_FALSE(spaces_chunk_set_root(chunk, "head", wrong, second));
    EXPECT_TRUE(failed_with(SPACES_ERR_CONFLICT, "head"));
  }
  EXPECT_EQ(spaces_chunk_get_root(chunk, "head"), first);
  EXPECT_EQ(spaces_chunk_get_root(chunk, "hea"), nullptr);
  EXPECT_TRUE(spaces_chunk_set_root(chunk, "head", first, second));
  EXPECT_EQ(spaces_chunk_get_root(chunk, "head"), second);
  EXPECT_TRUE(spaces_chunk_set_root(chunk, "head", second, nullptr));
  EXPECT_EQ(spaces_chunk_get_root(chunk, "head"), nullptr);
  EXPECT_TRUE(is_whole(chunk, 2));
}

TEST(Roots, NumberAtLeast64AndAreNotBlocks) {
  const TestChunk chunk(kMiB);
  char* const block = new_block(chunk, 4 * kKiB);
  const auto name = [](int i) { return std::string(60, 'r') + std::to_string(i); };
  int count = 0;
  while (spaces_chunk_set_root(chunk, name(count).c_str(), nullptr, block + count) != 0) ++count;
  EXPECT_TRUE(failed_with(SPACES_ERR_LIMIT, "roots are taken"));
  EXPECT_GE(count, 64);
  for (int i = 0; i < count; ++i) EXPECT_EQ(spaces_chunk_get_root(chunk, name(i).c_str()), block + i);
  EXPECT_TRUE(spaces_chunk_set_root(chunk, name(3).c_str(), block + 3, nullptr));
  EXPECT_TRUE(spaces_chunk_set_root(chunk, "short", nullptr, block));
  EXPECT_EQ(spaces_chunk_get_root(chunk, "short"), block);
  EXPECT_TRUE(is_whole(chunk, 1));
}

TEST(Roots, MustPointIntoALiveBlockOfTheirChunk) {
  const TestChunk chunk(kMiB);
  const TestChunk other(kMiB);
  EXPECT_FALSE(spaces_chunk_set_root(chunk, "root", nullptr, new_block(other, 64)));
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_POINTER, SPACES_ERR_FOREIGN_POINTER, "outside"));
  char* const freed = new_block(chunk, 64);
  free_all({freed});
  EXPECT_FALSE(spaces_chunk_set_root(chunk, "root", nullptr, freed));
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_POINTER, "has been freed"));
  EXPECT_EQ(spaces_chunk_get_root(chunk, "root"), nullptr);
}

TEST(Roots, LoseNoUpdateWhenProcessesRace) {
  constexpr int kProcesses = 4;
  constexpr int kSteps = 500;
  const TestChunk chunk(kMiB);
  char* const block = new_block(chunk, kProcesses * kSteps + 1);
  ASSERT_TRUE(spaces_chunk_set_root(chunk, "cursor", nullptr, block));
  std::vector<Child> racers;
  racers.reserve(kProcesses);
  for (int i = 0; i < kProcesses; ++i) {
    racers.emplace_back([&] {
      for (int steps = 0; steps < kSteps;) {
        char* const seen = static_cast<char*>(spaces_chunk_get_root(chunk, "cursor"));
        steps += spaces_chunk_set_root(chunk, "cursor", seen, seen + 1) != 0 ? 1 : 0;
      }
    });
  }
  for (Child& racer : racers) EXPECT_TRUE(racer.succeeded());
  EXPECT_EQ(spaces_chunk_get_root(chunk, "cursor"), block + kProcesses * kSteps);
}

TEST(Offsets, RoundTripAndRefuseWhatIsOutside) {
  const TestChunk chunk(kMiB);
  char* const block = new_block(chunk, 64);
  const std::size_t offset = spaces_chunk_offset(chunk, block);
  EXPECT_EQ(spaces_chunk_at(chunk, offset), block);
  EXPECT_EQ(spaces_chunk_offset(chunk, block + 64), offset + 64);
  EXPECT_EQ(spaces_chunk_offset(chunk, nullptr), 0);
  EXPECT_EQ(spaces_chunk_at(chunk, 0), nullptr);

  EXPECT_EQ(spaces_chunk_offset(chunk, &offset), SPACES_ERROR_RET);
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_POINTER, SPACES_ERR_FOREIGN_POINTER, "outside"));
  for (const std::size_t outside : {std::size_t{8}, kMiB + 1, SPACES_ERROR_RET}) {
    EXPECT_EQ(spaces_chunk_at(chunk, outside), nullptr);
    EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "outside"));
  }
}

TEST(Offsets, HoldWhereverARelocatableChunkIsMapped) {
  const TestChunk chunk(kMiB, SPACES_CHUNK_RELOCATABLE);
  char* const block = filled_block(chunk, 64, 'o');
  const std::size_t offset = spaces_chunk_offset(chunk, block);
  ASSERT_TRUE(spaces_chunk_set_root(chunk, "block", nullptr, block));
  Child elsewhere([&] {
    ASSERT_TRUE(spaces_chunk_destroy(chunk));
    ASSERT_NE(mmap(block - offset, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0), MAP_FAILED);
    SpacesChunk moved = spaces_chunk_open(chunk.name(), nullptr);
    char* const same = static_cast<char*>(spaces_chunk_at(moved, offset));
    ASSERT_TRUE(same != nullptr && same != block);
    EXPECT_EQ(spaces_chunk_get_root(moved, "block"), same);
    EXPECT_TRUE(holds_only(same, 64, 'o'));
    EXPECT_TRUE(spaces_chunk_set_root(moved, "block", same, nullptr));
    free_all({same});
    churn(moved, 'm', 1000);
  });
  EXPECT_TRUE(elsewhere.succeeded());
  EXPECT_TRUE(is_whole(chunk, 0));
}

}  // namespace
}  // namespace spaces::test
