// What only private chunks promise.
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <atomic>
#include <thread>

#include "conformance/any_chunk.hpp"
#include "heap/process.hpp"
#include "support/needs.hpp"

namespace spaces::test {
namespace {

HEAP_TEST(PrivateChunk, AHundredThousandHoldABlockEach) {
  std::vector<SpacesChunk> chunks(kIsSanitized ? 5000 : 100'000);
  const std::size_t before = process_info().heapTotal;
  for (SpacesChunk& chunk : chunks) {
    chunk = spaces_chunk_create(0);
    ASSERT_LE(spaces_chunk_size(chunk), 16 * kKiB);
    ASSERT_NE(spaces_chunk_alloc(chunk, 100, 0), nullptr);
  }
  EXPECT_LT(process_info().heapTotal, before + chunks.size() * 8 * kKiB);
  for (SpacesChunk chunk : chunks) ASSERT_TRUE(spaces_chunk_count(chunk) == 1 && spaces_chunk_destroy(chunk));
}

HEAP_TEST(PrivateChunk, ADestroyedOneLeavesNothingToTheNext) {
  SpacesChunk old = spaces_chunk_create_fixed(24, 0, 0);
  void* const block = spaces_chunk_alloc(old, 64, 0);
  spaces_chunk_set_ceiling(old, kMiB);
  EXPECT_TRUE(spaces_chunk_destroy(old));
  EXPECT_FALSE(spaces_chunk_free(block));
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_POINTER, SPACES_ERR_FOREIGN_POINTER, "destroyed"));
  const AnyChunk next(Kind::kPrivate);
  EXPECT_TRUE(info_of(next).ceiling == 0 && info_of(next).blockSizeFS == 0 && is_whole(next, 0));
  EXPECT_NE(spaces_chunk_alloc(next, 64, 0), nullptr);
  EXPECT_EQ(spaces_chunk_alloc(old, 64, 0), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, SPACES_ERR_BAD_HANDLE, "destroyed"));
}

HEAP_TEST(PrivateChunk, OnceWarmIsMadeAndDestroyedWithNoSystemCall) {
  if (kIsSanitized) return leave_out("a build without a sanitizer");
  const auto cycle = [] {
    SpacesChunk chunk = spaces_chunk_create(0);
    for (std::size_t i = 0; i < 100; ++i) spaces_chunk_alloc(chunk, 16 + 5 * i, 0);
    return spaces_chunk_count(chunk) == 100 && spaces_chunk_destroy(chunk) != 0;
  };
  constexpr int kNoSeccomp = 77;
  Child child([&] {
    spaces_process_set_option("release_delay", SIZE_MAX);
    bool worked = true;
    for (int warming = 0; warming < 2; ++warming) worked = worked && cycle();
    // From here any system call but read, write and exit is fatal.
    if (prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT) != 0) _exit(kNoSeccomp);
    for (int i = 0; i < 1000; ++i) worked = worked && cycle();
    syscall(SYS_exit, worked ? 0 : 1);
  });
  if (WEXITSTATUS(child.wait()) == kNoSeccomp) return leave_out("strict seccomp");
  EXPECT_EQ(child.wait(), 0);
}

// A run of one size is served from a remembered word of a span's bitmap, which must not outlast the span.
HEAP_TEST(PrivateChunk, ARunOfOneSizeGoesOnHoweverItsSpanWasEmptied) {
  using Blocks = std::vector<void*>;
  for (const bool is_fixed : {false, true}) {
    SpacesChunk chunk = spaces_chunk_create_fixed(32, 0, 0);
    const auto take = [&] { return is_fixed ? spaces_chunk_alloc_fixed(chunk) : spaces_chunk_alloc(chunk, 32, 0); };
    const auto give = is_fixed ? spaces_chunk_free_fixed : spaces_chunk_free;
    const std::array<std::function<void(const Blocks&)>, 3> ways_to_empty{
        [&](const Blocks& blocks) { std::ranges::for_each(blocks, give); },
        [&](const Blocks&) { spaces_chunk_reset(chunk); },
        [&](const Blocks& blocks) {
          for (void* const block : blocks) spaces_chunk_free(spaces_chunk_realloc(block, 2000, 0));
        }};
    for (const auto& empty : ways_to_empty) {
      for (const std::size_t count : {40, 40, 1000}) {
        Blocks blocks(count);
        std::ranges::generate(blocks, take);
        ASSERT_TRUE(is_whole(chunk, count));
        empty(blocks);
        spaces_chunk_shrink(chunk);
        ASSERT_TRUE(is_whole(chunk, 0));
      }
    }
    for (int i = 0; i < 40; ++i) take();
    spaces_chunk_destroy(chunk);
    EXPECT_EQ(take(), nullptr);
  }
}

HEAP_TEST(FixedPool, ReportsBadFreesAmongLiveBlocks) {
  SpacesChunk pool = spaces_chunk_create_fixed(24, 0, 0);
  std::array<std::byte*, 10> blocks{};
  for (std::byte*& block : blocks) block = bytes(spaces_chunk_alloc_fixed(pool));
  EXPECT_TRUE(spaces_chunk_free_fixed(blocks[3]));
  for (std::byte* const not_live : {blocks[3], blocks[9] + 24}) {
    EXPECT_FALSE(spaces_chunk_free_fixed(not_live));
    EXPECT_TRUE(failed_with(SPACES_ERR_DOUBLE_FREE, "already free"));
  }
  EXPECT_FALSE(spaces_chunk_free_fixed(blocks[4] + 8));
  EXPECT_EQ(spaces_last_error_exact(), SPACES_ERR_INTERIOR_POINTER);
  EXPECT_FALSE(spaces_chunk_free_fixed(blocks[0] + 4096 / 24 * 24));  // past the span's last block
  EXPECT_EQ(spaces_last_error(), SPACES_ERR_BAD_POINTER);
  EXPECT_FALSE(spaces_chunk_free(blocks[4]));
  EXPECT_EQ(spaces_last_error_exact(), SPACES_ERR_FIXED_BLOCK);
  EXPECT_TRUE(is_whole(pool, 9));
  spaces_chunk_destroy(pool);
}

HEAP_TEST(FixedPool, AMillionBlocksCostUnderFivePercent) {
  constexpr std::size_t kBlocks = 1'000'000;
  for (const unsigned short size : {4, 24, 200}) {
    SpacesChunk pool = spaces_chunk_create_fixed(size, 0, 0);
    for (std::size_t i = 0; i < kBlocks; ++i) spaces_chunk_alloc_fixed(pool);
    EXPECT_TRUE(is_whole(pool, kBlocks));
    EXPECT_LT(spaces_chunk_size(pool), kBlocks * size * 105 / 100) << size;
    spaces_chunk_destroy(pool);
  }
}

HEAP_TEST(FixedPool, HasRoomForItsCountOrIsNotMade) {
  SpacesChunk pool = spaces_chunk_create_fixed(40, 10'000, 0);
  const std::size_t stocked = spaces_chunk_size(pool);
  for (int i = 0; i < 10'000; ++i) ASSERT_NE(spaces_chunk_alloc_fixed(pool), nullptr);
  EXPECT_EQ(spaces_chunk_size(pool), stocked);
  spaces_chunk_destroy(pool);
  EXPECT_EQ(spaces_chunk_create_fixed(40, SIZE_MAX, 0), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_OUT_OF_MEMORY, "no room"));
  EXPECT_EQ(spaces_chunk_create_fixed(0, 0, 0), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_ARGUMENT, "block size is 0"));
}

// Four threads pass blocks to each other through a table, until `enough` says so.
void contend(SpacesChunk chunk, const std::function<bool()>& enough) {
  std::array<std::atomic<void*>, 64> table{};
  std::atomic<bool> stop = false;
  std::array<std::thread, 4> threads;
  for (std::thread& thread : threads) {
    thread = std::thread([&] {
      for (std::size_t i = 0; i < 5000 || !stop; ++i) {
        ASSERT_TRUE(spaces_chunk_free(table[i % table.size()].exchange(spaces_chunk_alloc(chunk, 1 + i % 600, 0))));
      }
    });
  }
  EXPECT_TRUE(eventually(enough));
  stop = true;
  for (std::thread& thread : threads) thread.join();
  EXPECT_TRUE(is_whole(chunk, table.size()));
  for (void* const block : table) spaces_chunk_free(block);
}

HEAP_TEST(Subchunks, AppearUnderContentionUpToTheirLimit) {
  const AnyChunk chunk(Kind::kPrivate);
  void* const early = spaces_chunk_alloc(chunk, 10, 0);
  EXPECT_EQ(spaces_chunk_set_serialization(chunk, 1), 0);
  EXPECT_TRUE(spaces_chunk_free(early) && spaces_chunk_set_max_subchunks(chunk, 1));
  contend(chunk, [] { return true; });
  EXPECT_EQ(stats_of(chunk).subchunks, 1);
  EXPECT_TRUE(spaces_chunk_set_max_subchunks(chunk, 2));
  contend(chunk, [&] { return stats_of(chunk).subchunks > 1; });
  EXPECT_EQ(stats_of(chunk).subchunks, 2);
  EXPECT_EQ(spaces_chunk_set_serialization(chunk, 0), 1);
  EXPECT_TRUE(spaces_chunk_free(spaces_chunk_alloc(chunk, 10, 0)) && is_whole(chunk, 0));
}

HEAP_TEST(Enumeration, IsSafeWhileOtherThreadsUseAndDestroyTheirChunks) {
  std::atomic<bool> stop = false;
  std::thread worker([&] {
    while (!stop) spaces_chunk_alloc(AnyChunk(Kind::kPrivate), 100, 0);
  });
  for (int round = 0; round < 2000; ++round) {
    SpacesChunkInfo info;
    auto status = spaces_chunk_first(&info, 0);
    for (; status == SPACES_CHUNK_OK; status = spaces_chunk_next(&info, 0)) EXPECT_GE(info.pageSize, 512);
    EXPECT_EQ(status, SPACES_CHUNK_END);
  }
  stop = true;
  worker.join();
}

HEAP_TEST(Init, IsCountedAndTheLastShutdownGivesCachedMemoryBack) {
  EXPECT_FALSE(spaces_shutdown());
  EXPECT_TRUE(spaces_init() && spaces_init());
  const AnyChunk kept(Kind::kPrivate);
  void* const block = spaces_chunk_alloc(kept, 10, 0);
  spaces_chunk_alloc(AnyChunk(Kind::kPrivate), 2 * kMiB, 0);
  EXPECT_TRUE(spaces_shutdown());
  EXPECT_GE(process_info().totalFree, 2 * kMiB);
  EXPECT_TRUE(spaces_shutdown());
  EXPECT_EQ(process_info().totalFree, 0);
  EXPECT_FALSE(spaces_shutdown());
  EXPECT_TRUE(spaces_chunk_free(block));
}

HEAP_TEST(Init, AppliesTheDefaultsToTheDefaultChunk) {
  spaces_free(spaces_malloc(1));
  spaces_default_block_size = 40;
  spaces_default_page_size = 16 * kKiB;
  spaces_init();
  EXPECT_EQ(info_of(spaces_default_chunk).pageSize, 16 * kKiB);
  EXPECT_EQ(spaces_chunk_ptr_size(spaces_chunk_alloc_fixed(spaces_default_chunk)), 40);
}

}  // namespace
}  // namespace spaces::test
