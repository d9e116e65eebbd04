// What goes on while another process is stopped, or keeps taking the lock.
#include <thread>

#include "region/chunk/admin_handle.hpp"
#include "region/chunk_checks.hpp"
#include "region/pages/page_lock.hpp"

namespace spaces::test {
namespace {

TEST(Progress, ExistingSlabsServeWhileTheMutexIsHeld) {
  const TestChunk chunk;
  lease(chunk, 5000);
  // The slab is another living client's, and is one that a refill would rather leave alone.
  const Child owner = sleeper([&] { lease(chunk, 64); });
  base::Fault fault;
  const region::AdminHandle admin =
      region::AdminHandle::attach(region::find_chunk(chunk.segment(), fault).value(), fault).value();
  std::optional<region::PageLock> guard;
  const Child holder = sleeper([&] { guard.emplace(admin.mapping()); });

  for (int count = 0; count < 500; ++count) ASSERT_NE(spaces_chunk_alloc(chunk, 64, 0), nullptr);
  EXPECT_EQ(chunk.tables().header().mutex.holder(), holder.pid());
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
