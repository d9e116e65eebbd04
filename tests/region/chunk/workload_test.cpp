// Patterns of use that have hung or exhausted other shared heaps.
#include <sys/resource.h>
#include <fstream>
#include <thread>

#include "region/chunk_checks.hpp"
#include "support/isolation.hpp"

namespace spaces::test {
namespace {

std::size_t mapped_bytes() {
  std::size_t pages = 0;
  std::ifstream("/proc/self/statm") >> pages;
  return pages * shm::kSystemPage;
}

TEST(Workloads, AClientStoppedInsideTheMutexHoldsUpOnlyNewSlabs) {
  const TestChunk chunk;
  void* const block = spaces_chunk_alloc(chunk, 64, 0);
  Child client = sleeper([&] {
    lease(chunk);
    chunk.tables().header().mutex.lock();
  });
  client.stop();
  EXPECT_TRUE(spaces_chunk_free(block));
  EXPECT_NE(spaces_chunk_alloc(chunk, 64, 0), nullptr);
  EXPECT_EQ(chunk.stats().liveBlocks, 2);
  SpacesChunkEntry entry{};
  EXPECT_EQ(spaces_chunk_walk(chunk, &entry), SPACES_CHUNK_OK);
  EXPECT_TRUE(is_sound(chunk));
  EXPECT_EQ(chunk.tables().header().mutex.holder(), client.pid());
  client.kill();
  EXPECT_NE(spaces_chunk_alloc(chunk, 8 * kMiB, 0), nullptr);
  EXPECT_EQ(chunk.stats().repairs, 1);
}

TEST(Workloads, TheChildOfABusyThreadedProcessAllocatesUnderItsOwnName) {
  constexpr int kChildren = 30;
  const TestChunk chunk;
  std::atomic<bool> done;
  const auto churn = [&](std::size_t size) {
    while (!done) spaces_chunk_free(lease(chunk, size));
  };
  std::thread small(churn, 64);
  std::thread huge(churn, 2 * kMiB);
  for (int i = 0; i < kChildren; ++i) {
    Child child([&] {
      EXPECT_TRUE(spaces_chunk_free(lease(chunk, 2 * kMiB)));
      lease(chunk);
    });
    EXPECT_TRUE(child.succeeded());
  }
  done = true;
  small.join();
  huge.join();
  EXPECT_EQ(spaces_chunk_reap(chunk), kChildren);
  EXPECT_EQ(spaces_chunk_count(chunk), 0);
  EXPECT_TRUE(is_sound(chunk));
}

TEST(Workloads, AChunkEmptiedOfSmallBlocksHoldsTheLargestWhileTheirOwnerIdles) {
  const TestChunk chunk(4 * kMiB);
  Child idler = sleeper([&] {
    for (void* const block : fill(chunk, 48)) spaces_chunk_free(block);
  });
  idler.stop();
  EXPECT_NE(spaces_chunk_alloc(chunk, chunk.tables().geometry().pages.extent.size, 0), nullptr);
}

TEST(Workloads, MemoryStaysFlatWhenOneProcessAllocatesAndAnotherFrees) {
  constexpr std::size_t kBlocks = 200'000;
  constexpr std::size_t kSize = 1024;
  const TestChunk chunk(256 * kMiB);
  const Shared<std::array<std::atomic<void*>, 2048>> ring;
  EXPECT_TRUE(all_at_once(2, [&](int number) {
    const bool allocates = number == 0;
    for (std::size_t i = 0; i < kBlocks; ++i) {
      std::atomic<void*>& place = (*ring)[i % ring->size()];
      while ((place == nullptr) != allocates) usleep(100);
      if (!allocates) spaces_chunk_free(place);
      place = allocates ? spaces_chunk_alloc(chunk, kSize, 0) : nullptr;
    }
  }));
  EXPECT_LT(spaces_chunk_size(chunk), 2 * ring->size() * kSize);
}

TEST(Workloads, MemoryStaysFlatWhileThreadsComeAndGo) {
  const TestChunk chunk;
  const auto run_threads = [&](int count) {
    for (int i = 0; i < count; ++i) {
      std::thread([&] {
        for (const std::size_t size : {64, 1000, 20'000}) spaces_chunk_free(spaces_chunk_alloc(chunk, size, 0));
      }).join();
    }
  };
  run_threads(20);
  const std::size_t footprint = spaces_chunk_size(chunk);
  [[maybe_unused]] const std::size_t mapped = mapped_bytes();
  run_threads(1000);
  EXPECT_LE(spaces_chunk_size(chunk), 2 * footprint);
#if !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)  // which keep a record of every thread
  EXPECT_LE(mapped_bytes(), mapped + kMiB);
#endif
}

TEST(Workloads, BlocksCanBeUsedInAThreadsDestructorsAndAfterExitBegan) {
  static SpacesChunk handle;
  const TestChunk chunk;
  handle = chunk;
  static constexpr auto kLeaveABlock = [] {
    spaces_chunk_free(spaces_chunk_alloc(handle, 64, 0));
    spaces_chunk_alloc(handle, 64, 0);
  };
  Child child([&] {
    kLeaveABlock();
    pthread_key_t later_than_the_librarys{};
    pthread_key_create(&later_than_the_librarys, [](void*) { kLeaveABlock(); });
    std::thread([&] {
      kLeaveABlock();
      pthread_setspecific(later_than_the_librarys, &handle);
    }).join();
    std::atexit([] {
      kLeaveABlock();
      _exit(0);
    });
    std::exit(1);
  });
  EXPECT_TRUE(child.succeeded());
  EXPECT_EQ(spaces_chunk_count(chunk), 4);
}

#if !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)  // which cannot live under RLIMIT_AS
TEST(Workloads, ALowAddressSpaceLimitAdmitsASmallChunkAndNamesItselfForALargeOne) {
  Child child([] {
    const rlimit limit{mapped_bytes() + 16 * kMiB, RLIM_INFINITY};
    ASSERT_EQ(setrlimit(RLIMIT_AS, &limit), 0);
    const std::string name = unique_name();
    EXPECT_EQ(open_or_create(name, 0, kGiB), nullptr);
    EXPECT_TRUE(failed_with(SPACES_ERR_OUT_OF_MEMORY, {"ulimit -v"}));
    SpacesChunk chunk = open_or_create(name, 0, 8 * kMiB);
    lease(chunk);
    spaces_chunk_destroy(chunk);
  });
  EXPECT_TRUE(child.succeeded());
}
#endif

TEST(Workloads, ExtremeSizesAndAlignmentsGiveARightBlockOrACleanFailure) {
  const TestChunk chunk(4 * kGiB);
  for (const std::size_t size : {SIZE_MAX, SIZE_MAX - 15, SIZE_MAX - 64 * kKiB, SIZE_MAX / 2 + 1, 4 * kGiB}) {
    EXPECT_EQ(spaces_chunk_alloc(chunk, size, SPACES_FLAG_RESIZEABLE), nullptr);
    EXPECT_EQ(spaces_chunk_alloc_aligned(chunk, size, kGiB, 0), nullptr);
    EXPECT_TRUE(failed_with(SPACES_ERR_OUT_OF_MEMORY));
  }
  for (const std::size_t alignment : {std::size_t{0}, std::size_t{3}, SIZE_MAX / 2 + 1}) {
    EXPECT_EQ(spaces_chunk_alloc_aligned(chunk, 64, alignment, 0), nullptr);
  }
  void* const block = spaces_chunk_alloc_aligned(chunk, 64, kGiB, 0);
  ASSERT_NE(block, nullptr);
  EXPECT_EQ(reinterpret_cast<std::uintptr_t>(block) % kGiB, 0);
  EXPECT_TRUE(is_sound(chunk));
}

}  // namespace
}  // namespace spaces::test
