// The freed memory of threads that make no more calls.
#include <atomic>
#include <latch>
#include <random>

#include "heap/process.hpp"
#include "support/stamp.hpp"

namespace spaces::test {
namespace {

// Threads that have filled their caches, and sleep until this ends. They then use their caches again.
class Sleepers {
 public:
  static constexpr int kCount = 4;

  explicit Sleepers(const std::function<void()>& work) {
    for (int i = 0; i < kCount; ++i) {
      threads_.emplace_back([this, work] {
        work();
        asleep_.count_down();
        woken_.wait();
        fill_caches();
      });
    }
    asleep_.wait();
  }
  ~Sleepers() { woken_.count_down(); }

  static void fill_caches() {
    for (int round = 0; round < 12; ++round) {
      free_all(filled_blocks(8, 900 * kKiB));
      free_all(filled_blocks(500, 4000));
    }
  }

 private:
  std::latch asleep_{kCount};
  std::latch woken_{1};
  std::vector<std::jthread> threads_;
};

void expect_release_by(const std::function<void()>& release, unsigned exclusive = SPACES_THREAD_EXCLUSIVE_OFF) {
  set_option("release_delay", SIZE_MAX);
  {
    const Sleepers sleepers([&] {
      spaces_default_chunk_thread_exclusive(exclusive);
      Sleepers::fill_caches();
    });
    EXPECT_GT(malloc_figures().cachedBytes, Sleepers::kCount * 8 * kMiB);
    release();
    EXPECT_LT(heap_total(), kMiB);
    EXPECT_EQ(malloc_figures().liveBlocks, 0);
  }
  EXPECT_TRUE(is_whole(spaces_default_chunk, 0));
}

void release_by_time() {
  set_option("release_delay", 10);
  eventually([] {
    spaces_free(spaces_malloc(16));
    return heap_total() < kMiB;
  });
}

HEAP_TEST(SleepingThreads, GiveBackTheirCachesByTime) {
  expect_release_by(release_by_time);
  expect_release_by(release_by_time, SPACES_THREAD_EXCLUSIVE_ON);
}

HEAP_TEST(SleepingThreads, GiveBackTheirCachesAtAShrink) {
  expect_release_by([] { spaces_chunk_shrink(spaces_default_chunk); });
}

HEAP_TEST(SleepingThreads, GiveBackTheirCachesAtAFlush) {
  expect_release_by(spaces_process_flush_all);
  expect_release_by(spaces_process_flush_all, SPACES_THREAD_EXCLUSIVE_ON);
}

HEAP_TEST(SleepingThreads, GiveBackTheirCachesBeforeAnAllocationFails) {
  const Sleepers sleepers(Sleepers::fill_caches);
  set_option("heap_limit", heap_total() + kMiB);
  EXPECT_NE(spaces_malloc(30 * kMiB), nullptr);
  set_option("heap_limit", 0);
}

HEAP_TEST(SleepingThreads, GiveBackTheBlocksOfOtherThreadsThatTheyFreed) {
  const std::vector<char*> blocks = filled_blocks(Sleepers::kCount, 100 * kKiB);
  std::atomic<std::size_t> next = 0;
  const Sleepers sleepers([&] {
    spaces_free(spaces_malloc(16));
    spaces_free(blocks[next++]);
  });
  EXPECT_EQ(malloc_figures(SPACES_STATS_PROCESS, 100 * kKiB).cachedBlocks, Sleepers::kCount);
  spaces_chunk_shrink(spaces_default_chunk);
  EXPECT_EQ(malloc_figures(SPACES_STATS_PROCESS, 100 * kKiB).spans, 0);
}

HEAP_TEST(RunningThreads, NeverShareOrLoseABlockWhileTheirCachesAreReclaimed) {
  std::array<std::atomic<StampedBlock*>, 16> passed_on{};
  const auto check_and_free = [](StampedBlock* header) {
    EXPECT_TRUE(header == nullptr || header->is_intact());
    spaces_free(header);
  };
  const auto work = [&](const std::stop_token& stop, std::uint64_t seed) {
    std::mt19937_64 random(seed);
    std::array<StampedBlock*, 32> own{};
    while (!stop.stop_requested()) {
      const std::size_t size = random() % 4 == 0 ? 20 * kKiB : 64 + 16 * (random() % 2);
      auto* header = static_cast<StampedBlock*>(spaces_malloc(size));
      *header = StampedBlock::stamp(header + 1, 16, random());
      header = std::exchange(own[random() % own.size()], header);
      check_and_free(random() % 8 == 0 ? passed_on[random() % passed_on.size()].exchange(header) : header);
    }
    std::ranges::for_each(own, check_and_free);
  };
  const SpacesChunk chunk = spaces_init_default_chunk();
  {
    std::vector<std::jthread> threads;
    for (std::uint64_t seed = 0; seed < 3; ++seed) threads.emplace_back(work, seed);
    for (int round = 0; round < 2000; ++round, std::this_thread::sleep_for(std::chrono::microseconds(50))) {
      spaces_chunk_shrink(chunk);
    }
  }
  for (std::atomic<StampedBlock*>& header : passed_on) check_and_free(header);
  EXPECT_TRUE(is_whole(chunk, 0));
}

}  // namespace
}  // namespace spaces::test
