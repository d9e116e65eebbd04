#include <atomic>
#include <deque>
#include <thread>

#include "api/blocks.hpp"

namespace spaces::test {
namespace {

void run_threads(int count, const std::function<void(int)>& body) {
  std::vector<std::jthread> threads;
  threads.reserve(count);
  for (int i = 0; i < count; ++i) threads.emplace_back(body, i);
}

TEST(Threads, UseManyChunksAtOnce) {
  constexpr int kThreads = 8;
  std::deque<TestChunk> chunks;
  for (int i = 0; i < 40; ++i) chunks.emplace_back(2 * kMiB);
  run_threads(kThreads, [&](int thread) {
    const char byte = static_cast<char>('a' + thread);
    std::mt19937_64 random(thread);
    std::vector<std::pair<char*, SpacesChunk>> held(200);
    for (int round = 0; round < 10'000; ++round) {
      auto& [block, chunk] = held[random() % held.size()];
      if (block != nullptr) {
        ASSERT_TRUE(holds_only(block, 16, byte));
        ASSERT_EQ(spaces_chunk_ptr_check(chunk, block), SPACES_PTR_OK);
        ASSERT_TRUE(spaces_chunk_free(block));
      }
      chunk = chunks[random() % chunks.size()];
      block = filled_block(chunk, log_uniform_size(random, 17, kKiB), byte);
      ASSERT_NE(block, nullptr) << spaces_last_error_message();
    }
    for (const auto& [block, chunk] : held) free_all({block});
  });
  for (const TestChunk& chunk : chunks) EXPECT_TRUE(is_whole(chunk, 0));
}

TEST(Threads, CreateAttachAndDestroyChunksWhileOthersAllocate) {
  const TestChunk lasting(8 * kMiB);
  run_threads(6, [&](int thread) {
    const char byte = static_cast<char>('a' + thread);
    for (int round = 0; round < 20; ++round) {
      const TestChunk brief(kMiB);
      churn(brief, byte, 100);
      ASSERT_EQ(spaces_chunk_open(lasting.name(), nullptr), static_cast<SpacesChunk>(lasting));
      churn(lasting, byte, 100);
      ASSERT_TRUE(spaces_chunk_destroy(lasting));
    }
  });
  EXPECT_TRUE(is_whole(lasting, 0));
}

TEST(Threads, FreeEachOthersBlocks) {
  const TestChunk chunk(8 * kMiB);
  std::vector<std::atomic<char*>> slots(256);
  run_threads(4, [&](int thread) {
    std::mt19937_64 random(thread);
    for (int round = 0; round < 20'000; ++round) {
      const std::size_t slot = random() % slots.size();
      const auto byte = static_cast<char>(slot);
      char* const other = slots[slot].exchange(filled_block(chunk, 16 + 8 * slot, byte));
      ASSERT_TRUE(other == nullptr || (holds_only(other, 16 + 8 * slot, byte) && spaces_chunk_free(other) != 0));
    }
  });
  EXPECT_TRUE(is_whole(chunk, slots.size()));
}

TEST(Threads, ThatAreIdleHideNoFreeBlock) {
  const TestChunk chunk(kMiB);
  const std::vector<char*> blocks = fill_up(chunk, 64);
  free_all(blocks);
  std::jthread([&] { EXPECT_EQ(fill_up(chunk, 64).size(), blocks.size()); }).join();
  EXPECT_EQ(new_block(chunk, 64), nullptr);
}

TEST(Processes, ChurnWhileAnotherChecksWalksAndShrinks) {
  const TestChunk chunk(8 * kMiB);
  const Shared<std::atomic<int>> working;
  std::deque<Child> workers;
  for (const char byte : {'a', 'b', 'c'}) {
    ++*working;
    workers.emplace_back([&] {
      churn(chunk, byte, 50'000);
      --*working;
    });
  }
  EXPECT_TRUE(eventually([&] {
    EXPECT_TRUE(spaces_chunk_check(chunk)) << spaces_last_error_message();
    spaces_chunk_shrink(chunk);
    const void* previous = nullptr;
    for (SpacesChunkEntry entry{}; spaces_chunk_walk(chunk, &entry) == SPACES_CHUNK_OK; previous = entry.entry) {
      EXPECT_GT(entry.entry, previous);
    }
    return *working == 0;
  }));
  for (Child& worker : workers) EXPECT_TRUE(worker.succeeded());
  EXPECT_TRUE(is_whole(chunk, 0));
}

TEST(Fork, ParentAndChildNeverTakeTheSameBlockFromTheHintsTheyShare) {
  const TestChunk chunk(kMiB);
  churn(chunk, 'w', 1000);
  char* const inherited = filled_block(chunk, 64, 'i');
  Child child([&] {
    EXPECT_TRUE(holds_only(inherited, 64, 'i'));
    free_all({inherited});
    churn(chunk, 'c', 20'000);
    EXPECT_EQ(chunk.stats().clients, 2);
    EXPECT_TRUE(spaces_chunk_destroy(chunk));
  });
  churn(chunk, 'p', 20'000);
  EXPECT_TRUE(child.succeeded());
  EXPECT_EQ(chunk.stats().clients, 1);
  EXPECT_TRUE(is_whole(chunk, 0));
}

TEST(Fork, AChildThatOnlyDestroysLeavesItsParentsChunkAndLeases) {
  const TestChunk chunk(kMiB);
  ASSERT_NE(new_block(chunk, 64, SPACES_FLAG_LEASED), nullptr);
  ASSERT_TRUE(Child([&] { EXPECT_TRUE(spaces_chunk_destroy(chunk)); }).succeeded());
  EXPECT_EQ(spaces_chunk_open(chunk.name(), nullptr), static_cast<SpacesChunk>(chunk));
  EXPECT_TRUE(spaces_chunk_destroy(chunk));
  EXPECT_TRUE(is_whole(chunk, 1));
}

TEST(Lock, IsRecursiveAndOnlyItsHolderUnlocks) {
  const TestChunk chunk(kMiB);
  EXPECT_EQ(spaces_chunk_lock(chunk), 1);
  EXPECT_EQ(spaces_chunk_lock(chunk), 1);
  ASSERT_NE(new_block(chunk, 64), nullptr);
  SpacesChunkEntry entry{};
  ASSERT_EQ(spaces_chunk_walk(chunk, &entry), SPACES_CHUNK_OK);
  EXPECT_EQ(entry.lockCount, 2);

  const auto cannot_unlock = [&] {
    EXPECT_EQ(spaces_chunk_unlock(chunk), SPACES_UNLOCK_FAILED);
    EXPECT_TRUE(failed_with(SPACES_ERR_NOT_LOCKED, "does not hold"));
  };
  std::jthread(cannot_unlock).join();
  EXPECT_TRUE(Child(cannot_unlock).succeeded());
  EXPECT_TRUE(spaces_chunk_unlock(chunk));
  EXPECT_TRUE(spaces_chunk_unlock(chunk));
  cannot_unlock();
}

TEST(Lock, HoldsBackEvenTheFastPathsOfOtherProcesses) {
  const TestChunk chunk(kMiB);
  struct Progress {
    std::atomic<int> ready, done;
    std::atomic<bool> locked;
  };
  const Shared<Progress> progress;
  std::deque<Child> others;
  for (const bool frees : {false, true}) {
    others.emplace_back([&] {
      char* const block = new_block(chunk, 64);
      free_all({new_block(chunk, 64)});
      ++progress->ready;
      ASSERT_TRUE(eventually([&] { return progress->locked.load(); }));
      EXPECT_TRUE(frees ? spaces_chunk_free(block) != 0 : new_block(chunk, 64) != nullptr);
      ++progress->done;
    });
  }
  ASSERT_TRUE(eventually([&] { return progress->ready == 2; }));
  ASSERT_TRUE(spaces_chunk_lock(chunk));
  progress->locked = true;
  EXPECT_FALSE(eventually([&] { return progress->done != 0; }, std::chrono::milliseconds(100)));
  EXPECT_TRUE(Child([&] { EXPECT_NE(new_block(chunk, 64, SPACES_FLAG_NO_SERIALIZE), nullptr); }).succeeded());
  ASSERT_TRUE(spaces_chunk_unlock(chunk));
  for (Child& other : others) EXPECT_TRUE(other.succeeded());
  EXPECT_TRUE(is_whole(chunk, 3));
}

TEST(Lock, ExcludesThreadsAndProcessesAlike) {
  constexpr int kSteps = 2000;
  const TestChunk chunk(kMiB);
  auto* const counter = reinterpret_cast<volatile int*>(new_block(chunk, sizeof(int), SPACES_FLAG_ZERO_INIT));
  const auto count = [&](int) {
    for (int step = 0; step < kSteps; ++step) {
      ASSERT_EQ(spaces_chunk_lock(chunk), 1);
      const int seen = *counter;
      if (step % 100 == 0) std::this_thread::yield();
      *counter = seen + 1;
      ASSERT_TRUE(spaces_chunk_unlock(chunk));
    }
  };
  Child other([&] { count(0); });
  run_threads(2, count);
  EXPECT_TRUE(other.succeeded());
  EXPECT_EQ(int{*counter}, 3 * kSteps);
}

}  // namespace
}  // namespace spaces::test
