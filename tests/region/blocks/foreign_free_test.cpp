// Freeing or resizing a block that is leased to another process, while a reap may free it too.
#include <sys/ptrace.h>
#include <sys/user.h>
#include <sys/wait.h>

#include "region/blocks/block_ref.hpp"
#include "region/chunk_checks.hpp"
#include "support/needs.hpp"

namespace spaces::test {
namespace {

class ForeignLease : public testing::Test {
 protected:
  Child lease_in_child(std::size_t size) {
    return sleeper([&] { *block = lease(chunk, size); });
  }

  [[nodiscard]] region::BlockRef look() const {
    return region::block_containing(chunk.tables(), static_cast<std::byte*>(block->load())).value();
  }

  // Starts a process that makes the call, and stops it just after it has read the block's state word.
  // Returns nothing on a machine that has no hardware watchpoints.
  std::optional<Child> start_until_read(const std::function<void()>& call) {
    Child freer([&] {
      spaces_chunk_free(lease(chunk, 16));
      ptrace(PTRACE_TRACEME, 0, nullptr, nullptr);
      raise(SIGSTOP);
      call();
    });
    int status = 0;
    waitpid(freer.pid(), &status, 0);
    constexpr unsigned long kWatchTwoBytes = 1U | 3U << 16U | 1U << 18U;
    const region::BlockRef before = look();
    if (ptrace(PTRACE_POKEUSER, freer.pid(), offsetof(user, u_debugreg[0]), &before.state()) != 0 ||
        ptrace(PTRACE_POKEUSER, freer.pid(), offsetof(user, u_debugreg[7]), kWatchTwoBytes) != 0) {
      return std::nullopt;
    }
    ptrace(PTRACE_CONT, freer.pid(), nullptr, nullptr);
    waitpid(freer.pid(), &status, 0);
    ptrace(PTRACE_POKEUSER, freer.pid(), offsetof(user, u_debugreg[7]), 0);
    EXPECT_EQ(before.state().load(), before.word);
    return freer;
  }

  // Call it once for a chunk. ThreadSanitizer reads a word twice if this process has written it, and the watchpoint
  // would then stop the resizer before the read that counts.
  void expect_overtaken_resize_fails(std::size_t new_size) {
    Child holder = lease_in_child(64);
    std::optional<Child> resizer =
        start_until_read([&] { EXPECT_EQ(spaces_chunk_realloc(*block, new_size, 0), nullptr); });
    if (!resizer) return leave_out("hardware watchpoints");
    holder.kill();
    ASSERT_EQ(spaces_chunk_reap(chunk), 1);
    while (spaces_chunk_alloc(chunk, 64, 0) != *block) {
    }

    ptrace(PTRACE_DETACH, resizer->pid(), nullptr, nullptr);
    EXPECT_TRUE(resizer->succeeded());
    EXPECT_TRUE(is_live(*block));
  }

  const TestChunk chunk;
  const Shared<std::atomic<void*>> block;
};

TEST_F(ForeignLease, AFreeThatAReapOvertakesLeavesTheNextUsersBlockAloneUnderPtrace) {
  for (const std::size_t size : {std::size_t{64}, 4 * kMiB}) {
    Child holder = lease_in_child(size);
    std::optional<Child> freer = start_until_read([&] { spaces_chunk_free(*block); });
    if (!freer) return leave_out("hardware watchpoints");
    holder.kill();
    ASSERT_EQ(spaces_chunk_reap(chunk), 1);
    ASSERT_THAT(fill(chunk, size), testing::Contains(block->load()));

    ptrace(PTRACE_DETACH, freer->pid(), nullptr, nullptr);
    EXPECT_TRUE(freer->succeeded());
    EXPECT_TRUE(is_live(*block));
    spaces_chunk_reset(chunk);
  }
}

TEST_F(ForeignLease, AResizeInPlaceThatAReapOvertakesFailsUnderPtrace) { expect_overtaken_resize_fails(60); }

TEST_F(ForeignLease, AMoveThatAReapOvertakesFailsUnderPtrace) { expect_overtaken_resize_fails(5000); }

TEST_F(ForeignLease, OfALivingProcessCanBeFreed) {
  for (const std::size_t size : {std::size_t{64}, 4 * kMiB}) {
    const Child holder = lease_in_child(size);
    for (int round = 0; round < 2; ++round) EXPECT_EQ(spaces_chunk_free(*block), round == 0 ? 1 : 0);
    EXPECT_TRUE(failed_with(SPACES_ERR_DOUBLE_FREE));
    EXPECT_EQ(spaces_chunk_count(chunk), 0);
  }
}

TEST_F(ForeignLease, StaysItsHoldersAfterAResizeInPlaceAndBecomesOursAfterAMove) {
  Child holder = lease_in_child(1000);
  EXPECT_EQ(spaces_chunk_realloc(*block, 990, 0), *block);
  holder.kill();
  EXPECT_EQ(spaces_chunk_reap(chunk), 1);

  Child second = lease_in_child(1000);
  void* const moved = spaces_chunk_realloc(*block, 50'000, 0);
  second.kill();
  EXPECT_EQ(spaces_chunk_reap(chunk), 0);
  EXPECT_TRUE(is_live(moved) && chunk.stats().leasedBlocks == 1);
}

}  // namespace
}  // namespace spaces::test
