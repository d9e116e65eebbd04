// What goes on while another process is stopped, or keeps taking the lock.
#include <cstring>
#include <thread>

#include "region/chunk/admin_handle.hpp"
#include "region/chunk_checks.hpp"
#include "region/pages/page_lock.hpp"

namespace spaces::test {
namespace {

// A client that sleeps with the allocator's mutex, as one that was stopped inside the allocator does.
Child stuck_holder(const TestChunk& chunk) {
  std::optional<region::AdminHandle> admin;
  std::optional<region::PageLock> guard;
  return sleeper([&] {
    base::Fault fault;
    admin.emplace(region::AdminHandle::attach(region::find_chunk(chunk.segment(), fault).value(), fault).value());
    guard.emplace(admin->mapping());
  });
}

TEST(Progress, ExistingSlabsServeWhileTheMutexIsHeld) {
  const TestChunk chunk;
  lease(chunk, 5000);
  // The slab is another living client's, and is one that a refill would rather leave alone.
  const Child owner = sleeper([&] { lease(chunk, 64); });
  const Child holder = stuck_holder(chunk);

  for (int count = 0; count < 500; ++count) ASSERT_NE(spaces_chunk_alloc(chunk, 64, 0), nullptr);
  EXPECT_EQ(chunk.tables().header().mutex.holder(), holder.pid());
}

SpacesChunk open_with_timeout(const TestChunk& chunk) {
  const SpacesOpenOptions options{.structSize = sizeof options, .timeoutMs = 10};
  return spaces_chunk_open(chunk.name(), &options);
}

TEST(Progress, ASizeWithNoSlabTakesALargerBlockWhileTheMutexIsHeld) {
  const TestChunk chunk;
  lease(chunk, 2000);
  const Child holder = stuck_holder(chunk);
  EXPECT_EQ(spaces_chunk_ptr_size(lease(chunk, 16)), 2048);
}

TEST(Progress, HugeBlocksAreFreedAndReusedWhileTheMutexIsHeld) {
  const TestChunk chunk;
  void* const block = std::memset(lease(chunk, 8 * kMiB), 1, 8 * kMiB);
  Child holder = stuck_holder(chunk);
  for (int turn = 0; turn < 100; ++turn) {
    ASSERT_TRUE(spaces_chunk_free(block));
    ASSERT_EQ(lease(chunk, 7 * kMiB), block);
  }
  holder.kill();
  EXPECT_TRUE(is_sound(chunk));
}

TEST(Timeouts, EndEveryWaitForTheMutexAndNameItsHolder) {
  const TestChunk chunk;
  void* const block = lease(chunk, 16);
  ASSERT_EQ(open_with_timeout(chunk), chunk);
  sleeper([&] { lease(chunk, 16); }).kill();
  Child holder = stuck_holder(chunk);
  const auto timed_out = [&](bool has_failed) {
    if (!has_failed) return testing::AssertionFailure() << "it succeeded";
    return failed_with(SPACES_ERR_TIMEOUT, {"process " + std::to_string(holder.pid())});
  };
  EXPECT_TRUE(timed_out(spaces_chunk_alloc(chunk, 5000, 0) == nullptr));
  EXPECT_TRUE(timed_out(spaces_chunk_realloc(block, 8 * kMiB, 0) == nullptr));
  EXPECT_TRUE(timed_out(spaces_chunk_set_root(chunk, "root", nullptr, block) == 0));
  EXPECT_TRUE(timed_out(spaces_chunk_reap(chunk) == SPACES_ERROR_RET));
  EXPECT_TRUE(timed_out(spaces_chunk_reset(chunk) == 0));
  EXPECT_TRUE(timed_out(spaces_chunk_shrink(chunk) == 0));
  EXPECT_TRUE(timed_out(spaces_chunk_preallocate(chunk, kMiB, SPACES_BLOCK_VAR_FIXED) == SPACES_ERROR_RET));
  EXPECT_TRUE(Child([&] {
                EXPECT_TRUE(timed_out(spaces_chunk_alloc(chunk, 16, 0) == nullptr));
                EXPECT_TRUE(timed_out(open_with_timeout(chunk) == nullptr));
              }).succeeded());
  holder.kill();
  EXPECT_TRUE(is_live(block) && is_sound(chunk));
  spaces_chunk_destroy(chunk);
}

TEST(Timeouts, LetAClientDetachWithoutTheMutexAndItsLeasesAreReapedLater) {
  const TestChunk chunk;
  const Child leaver = sleeper([&] {
    lease(open_with_timeout(chunk));
    const Child holder = stuck_holder(chunk);
    EXPECT_TRUE(spaces_chunk_destroy(chunk) && spaces_chunk_destroy(chunk));
  });
  EXPECT_EQ(spaces_chunk_reap(chunk), 1);
}

TEST(Timeouts, EndEveryWaitForTheChunksLockAndDoNotReachTheErrorHandler) {
  const TestChunk chunk;
  void* const block = lease(chunk);
  Child holder = sleeper([&] { spaces_chunk_lock(chunk); });
  EXPECT_TRUE(Child([&] {
                spaces_set_error_handler([](SpacesErrorInfo*) -> int { _exit(3); });
                EXPECT_EQ(spaces_chunk_lock_for(chunk, 0), 0);
                open_with_timeout(chunk);
                EXPECT_EQ(spaces_chunk_lock(chunk), 0);
                EXPECT_EQ(spaces_chunk_alloc(chunk, 64, 0), nullptr);
                EXPECT_EQ(spaces_chunk_count(chunk), SPACES_ERROR_RET);
                EXPECT_FALSE(spaces_chunk_free(block));
                EXPECT_TRUE(failed_with(SPACES_ERR_TIMEOUT, {"the lock of", std::to_string(holder.pid())}));
                EXPECT_TRUE(spaces_chunk_destroy(chunk) && spaces_chunk_destroy(chunk));
              }).succeeded());
  holder.kill();
  EXPECT_EQ(spaces_chunk_lock_for(chunk, -1), SPACES_LOCK_RECOVERED);
  EXPECT_TRUE(spaces_chunk_unlock(chunk) && is_live(block));
}

TEST(Progress, AProcessThatKeepsTakingTheLockLetsWaitersPass) {
  const TestChunk chunk;
  const region::Header& header = chunk.tables().header();
  const Child relocker([&] {
    for (;;) {
      spaces_chunk_lock(chunk);
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
      spaces_chunk_unlock(chunk);
    }
  });
  ASSERT_TRUE(eventually([&] { return header.locks_taken.load() != 0; }));

  // Waits are counted in the other's turns, not by the clock.
  constexpr std::uint64_t kCalls = 100;
  const std::uint64_t turns_before = header.locks_taken.load();
  for (std::uint64_t call = 0; call < kCalls; ++call) {
    while (header.lock_mutex.holder() == 0) std::this_thread::yield();
    ASSERT_NE(spaces_chunk_alloc(chunk, 64, 0), nullptr);
  }
  EXPECT_LT(header.locks_taken.load() - turns_before, 10 * kCalls);
}

TEST(Progress, AWaiterThatDiedIsDeferredToOnlyOnce) {
  const TestChunk chunk;
  const region::Header& header = chunk.tables().header();
  spaces_chunk_lock(chunk);
  Child waiter([&] { spaces_chunk_lock(chunk); });
  ASSERT_TRUE(eventually([&] { return header.starving_waiters.load() == 1; }));
  waiter.kill();
  spaces_chunk_unlock(chunk);
  EXPECT_TRUE(spaces_chunk_lock(chunk) == 1 && spaces_chunk_unlock(chunk) == 1);
  EXPECT_EQ(header.starving_waiters.load(), 0);
}

}  // namespace
}  // namespace spaces::test
