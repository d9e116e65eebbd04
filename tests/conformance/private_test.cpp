// What only private chunks promise.
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <atomic>
#include <fstream>
#include <thread>

#include "conformance/any_chunk.hpp"
#include "support/child.hpp"

namespace spaces::test {
namespace {

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
constexpr bool kIsSanitized = true;
#else
constexpr bool kIsSanitized = false;
#endif

SpacesProcessInfo process_info() {
  SpacesProcessInfo info{};
  spaces_process_info(&info);
  return info;
}

TEST(PrivateChunk, AHundredThousandHoldABlockEach) {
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

TEST(PrivateChunk, ADestroyedOneLeavesNothingToTheNext) {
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

TEST(PrivateChunk, OnceWarmIsMadeAndDestroyedWithNoSystemCall) {
  if (kIsSanitized) GTEST_SKIP() << "a sanitizer makes system calls of its own";
  const auto cycle = [] {
    SpacesChunk chunk = spaces_chunk_create(0);
    for (std::size_t i = 0; i < 100; ++i) spaces_chunk_alloc(chunk, 16 + 5 * i, 0);
    return spaces_chunk_count(chunk) == 100 && spaces_chunk_destroy(chunk) != 0;
  };
  constexpr int kNoSeccomp = 77;
  Child child([&] {
    spaces_process_set_option("release_delay", SIZE_MAX);
    bool worked = cycle() && cycle();
    // From here any system call but read, write and exit is fatal.
    if (prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT) != 0) _exit(kNoSeccomp);
    for (int i = 0; i < 1000; ++i) worked = worked && cycle();
    syscall(SYS_exit, worked ? 0 : 1);
  });
  if (WEXITSTATUS(child.wait()) == kNoSeccomp) GTEST_SKIP() << "strict seccomp is not allowed here";
  EXPECT_EQ(child.wait(), 0);
}

TEST(PrivateChunk, LockedPagesCountAsLockedUntilItIsDestroyed) {
  if (kIsSanitized) GTEST_SKIP() << "a sanitizer makes mlock do nothing";
  const auto locked = [] {
    std::ifstream status("/proc/self/status");
    std::size_t kibibytes = 0;
    for (std::string word; status >> word && word != "VmLck:";) {
    }
    return status >> kibibytes ? kibibytes * kKiB : 0;
  };
  const std::size_t before = locked();
  {
    const AnyChunk chunk(Kind::kPrivate, SPACES_CHUNK_VIRTUAL_LOCK);
    spaces_chunk_preallocate(chunk, 16 * kKiB, SPACES_BLOCK_VAR_FIXED);
    EXPECT_TRUE(spaces_chunk_alloc(chunk, 100, 0) != nullptr && spaces_chunk_alloc(chunk, 32 * kKiB, 0) != nullptr);
    EXPECT_EQ(locked(), before + 48 * kKiB);
  }
  EXPECT_EQ(locked(), before);
}

TEST(FixedPool, AMillionBlocksCostUnderFivePercent) {
  constexpr std::size_t kBlocks = 1'000'000;
  for (const unsigned short size : {4, 24, 200}) {
    SpacesChunk pool = spaces_chunk_create_fixed(size, 0, 0);
    for (std::size_t i = 0; i < kBlocks; ++i) spaces_chunk_alloc_fixed(pool);
    EXPECT_TRUE(is_whole(pool, kBlocks));
    EXPECT_LT(spaces_chunk_size(pool), kBlocks * size * 105 / 100) << size;
    spaces_chunk_destroy(pool);
  }
}

TEST(FixedPool, HasRoomForItsCountOrIsNotMade) {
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

TEST(Subchunks, AppearUnderContentionUpToTheirLimit) {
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

TEST(Enumeration, IsSafeWhileOtherThreadsUseAndDestroyTheirChunks) {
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

TEST(Init, IsCountedAndTheLastShutdownGivesCachedMemoryBack) {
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

TEST(Init, AppliesTheDefaultsToTheDefaultChunk) {
  EXPECT_TRUE(Child([] {
                spaces_free(spaces_malloc(1));
                spaces_default_block_size = 40;
                spaces_default_page_size = 16 * kKiB;
                spaces_init();
                EXPECT_EQ(info_of(spaces_default_chunk).pageSize, 16 * kKiB);
                EXPECT_EQ(spaces_chunk_ptr_size(spaces_chunk_alloc_fixed(spaces_default_chunk)), 40);
              }).succeeded());
}

}  // namespace
}  // namespace spaces::test
