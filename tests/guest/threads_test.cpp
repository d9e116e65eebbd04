// Cancellation, and what a thread's cache costs.
#include <pthread.h>

#include <barrier>
#include <thread>

#include "guest/host.hpp"

namespace spaces::test {
namespace {

// Runs `body` in a thread that has been asked to cancel. Returns whether it ran to its end.
bool survives_cancellation(std::function<void()> body) {
  const auto run = [](void* function) -> void* {
    pthread_cancel(pthread_self());
    (*static_cast<std::function<void()>*>(function))();
    return nullptr;
  };
  pthread_t thread{};
  void* result = nullptr;
  pthread_create(&thread, nullptr, run, &body);
  pthread_join(thread, &result);
  return result != PTHREAD_CANCELED;
}

TEST(Cancellation, NoCallIsCancelledHalfway) {
  const ScratchPath path;
  const std::string name = unique_name();
  EXPECT_TRUE(in_child([&] {
    const std::size_t descriptors = count_descriptors();
    dup2(open("/dev/null", O_WRONLY), STDERR_FILENO);
    spaces_set_error_handler(spaces_default_error_handler);
    int successes = 0;
    EXPECT_TRUE(survives_cancellation([&] {
      for (SpacesChunk chunk : {open_or_create(name, 0, 16 * kMiB), path.open_chunk(16 * kMiB)}) {
        successes += spaces_chunk_free(spaces_chunk_alloc(chunk, 8 * kMiB, SPACES_FLAG_LEASED));
        spaces_chunk_alloc(chunk, 15 * kMiB + 1000 * kKiB, 0);
        spaces_chunk_reap(chunk);
        spaces_chunk_shrink(chunk);
        successes += spaces_chunk_destroy(chunk);
      }
    }));
    EXPECT_EQ(successes, 4);
    EXPECT_EQ(count_descriptors(), descriptors + 1);
  }));
}

TEST(Cancellation, AWaitForAChunkToAppearCanBeCancelled) {
  if (kHasShadowMemory) return leave_out("a build without a sanitizer, whose own frames do not survive the unwinding");
  const std::string name = unique_name();
  EXPECT_FALSE(survives_cancellation([&] {
    const SpacesOpenOptions options{.structSize = sizeof options, .waitMs = 60'000};
    spaces_chunk_open(name.c_str(), &options);
  }));
  EXPECT_TRUE(spaces_chunk_destroy(open_or_create(name)));
}

class ThreadCaches : public testing::Test {
 protected:
  static constexpr std::size_t kThreads = 20;
  static constexpr std::size_t kChunks = 20;

  // Has each thread use each chunk, and runs `while_they_sleep`. Returns how much private memory that left resident.
  std::size_t cost_of(std::size_t largest_size, const std::function<void()>& while_they_sleep) {
    std::barrier meeting(kThreads + 1);
    std::vector<std::jthread> threads;
    for (std::size_t count = 0; count < kThreads; ++count) {
      threads.emplace_back([&] {
        meeting.arrive_and_wait();
        meeting.arrive_and_wait();
        for (const auto& chunk : chunks) {
          for (std::size_t size = 16; size <= largest_size; size += size / 4) {
            EXPECT_TRUE(spaces_chunk_free(spaces_chunk_alloc(*chunk, size, 0)));
          }
        }
        meeting.arrive_and_wait();
        meeting.arrive_and_wait();
      });
    }
    meeting.arrive_and_wait();
    const std::size_t before = own_memory("RssAnon:");
    meeting.arrive_and_wait();
    meeting.arrive_and_wait();
    while_they_sleep();
    const std::size_t after = own_memory("RssAnon:");
    meeting.arrive_and_wait();
    return after - std::min(after, before);
  }

  void SetUp() override {
    for (auto& chunk : chunks) chunk.emplace(256 * kMiB);
  }

  std::array<std::optional<TestChunk>, kChunks> chunks;
};

TEST_F(ThreadCaches, CostAPageOrTwoForOneSize) {
  if (kHasShadowMemory) return leave_out("a build without a sanitizer");
  EXPECT_LT(cost_of(16, [] {}), kThreads * kChunks * 10 * kKiB);
}

TEST_F(ThreadCaches, OfSleepingThreadsAreGivenBackWithTheChunk) {
  if (kHasShadowMemory) return leave_out("a build without a sanitizer");
  const std::size_t cost = cost_of(32 * kKiB, [&] {
    for (auto& chunk : chunks) chunk.reset();
  });
  EXPECT_LT(cost, kThreads * kChunks * 10 * kKiB);
}

TEST_F(ThreadCaches, AreGivenBackWhenTheirThreadsEnd) {
  if (kHasShadowMemory) return leave_out("a build without a sanitizer");
  const std::size_t before = own_memory("RssAnon:");
  EXPECT_GT(cost_of(32 * kKiB, [] {}), 8 * kMiB);
  EXPECT_LT(own_memory("RssAnon:"), before + 2 * kMiB);
}

}  // namespace
}  // namespace spaces::test
