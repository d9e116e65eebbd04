#include <thread>

#include "region/chunk_checks.hpp"

namespace spaces::test {
namespace {

TEST(ChunkLock, IsRecursiveAndBelongsToOneThread) {
  const TestChunk chunk;
  EXPECT_EQ(spaces_chunk_lock(chunk), 1);
  EXPECT_EQ(spaces_chunk_lock(chunk), 1);
  EXPECT_TRUE(spaces_chunk_free(spaces_chunk_alloc(chunk, 64, 0)));
  const auto fails_to_unlock = [&] {
    EXPECT_EQ(spaces_chunk_unlock(chunk), SPACES_UNLOCK_FAILED);
    EXPECT_TRUE(failed_with(SPACES_ERR_NOT_LOCKED));
  };
  EXPECT_TRUE(Child(fails_to_unlock).succeeded());
  std::thread(fails_to_unlock).join();
  EXPECT_TRUE(spaces_chunk_unlock(chunk));
  EXPECT_TRUE(spaces_chunk_unlock(chunk));
  fails_to_unlock();
}

TEST(ChunkLock, GuardsTheUsersOwnData) {
  constexpr int kProcesses = 4;
  constexpr int kTurns = 2000;
  const TestChunk chunk;
  auto* const count = static_cast<int*>(spaces_chunk_alloc(chunk, sizeof(int), SPACES_FLAG_ZERO_INIT));
  EXPECT_TRUE(all_at_once(kProcesses, [&](int) {
    for (int turn = 0; turn < kTurns; ++turn) {
      ASSERT_EQ(spaces_chunk_lock(chunk), 1);
      const int before = *count;
      if (turn % 500 == 0) sched_yield();
      *count = before + 1;
      spaces_chunk_unlock(chunk);
    }
  }));
  EXPECT_EQ(*count, kProcesses * kTurns);
}

TEST(ChunkLock, ReportsAHoldersDeathOnceWhoeverNoticedItFirst) {
  const TestChunk chunk;
  Child holder = sleeper([&] {
    spaces_chunk_lock(chunk);
    spaces_chunk_lock(chunk);
  });
  Child waiter([&] { EXPECT_NE(spaces_chunk_alloc(chunk, 64, 0), nullptr); });
  holder.kill();
  ASSERT_TRUE(waiter.succeeded());
  EXPECT_EQ(spaces_chunk_lock(chunk), SPACES_LOCK_RECOVERED);
  EXPECT_TRUE(spaces_chunk_unlock(chunk));
  EXPECT_EQ(spaces_chunk_unlock(chunk), SPACES_UNLOCK_FAILED) << "the dead holder's depth was inherited";
  EXPECT_EQ(spaces_chunk_lock(chunk), 1);
  EXPECT_TRUE(spaces_chunk_unlock(chunk));
}

TEST(ChunkLock, ReportsAgainIfTheRecovererDiesToo) {
  const TestChunk chunk;
  sleeper([&] { EXPECT_EQ(spaces_chunk_lock(chunk), 1); }).kill();
  sleeper([&] { EXPECT_EQ(spaces_chunk_lock(chunk), SPACES_LOCK_RECOVERED); }).kill();
  EXPECT_EQ(spaces_chunk_lock(chunk), SPACES_LOCK_RECOVERED);
  EXPECT_TRUE(spaces_chunk_unlock(chunk));
}

TEST(ChunkLock, IsRecoveredFromAThreadThatEndedWithoutReapingItsProcess) {
  const TestChunk chunk;
  Child holder = sleeper([&] {
    lease(chunk);
    std::thread([&] { spaces_chunk_lock(chunk); }).join();
  });
  EXPECT_EQ(spaces_chunk_lock(chunk), SPACES_LOCK_RECOVERED);
  EXPECT_EQ(spaces_chunk_reap(chunk), 0);
  EXPECT_TRUE(spaces_chunk_unlock(chunk));
}

TEST(ChunkLock, IsReleasedByDetachingAndLeavesTheThreadsOtherMutexesUsable) {
  const TestChunk chunk;
  const TestChunk other;
  Child holder = sleeper([&] {
    spaces_chunk_lock(chunk);
    EXPECT_TRUE(spaces_chunk_destroy(chunk));
    EXPECT_EQ(spaces_chunk_lock(other), 1);
  });
  EXPECT_EQ(spaces_chunk_lock(chunk), 1);
  EXPECT_TRUE(spaces_chunk_unlock(chunk));
  holder.kill();
  EXPECT_EQ(spaces_chunk_lock(other), SPACES_LOCK_RECOVERED);
  EXPECT_TRUE(spaces_chunk_unlock(other));
}

}  // namespace
}  // namespace spaces::test
