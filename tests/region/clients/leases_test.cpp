#include <fstream>
#include <thread>

#include "region/chunk_checks.hpp"
#include "support/needs.hpp"

namespace spaces::test {
namespace {

TEST(Leases, ComeBackAtAReapWhilePublishedBlocksStay) {
  const TestChunk chunk;
  const Shared<std::array<void*, 3>> kept;
  sleeper([&] {
    for (const std::size_t size : {std::size_t{16}, 20 * kKiB, 8 * kMiB}) lease(chunk, size);
    *kept = {spaces_chunk_alloc(chunk, 16, 0), lease(chunk), lease(chunk)};
    EXPECT_TRUE(spaces_chunk_publish((*kept)[1]));
    EXPECT_TRUE(spaces_chunk_set_root(chunk, "root", nullptr, (*kept)[2]));
  }).kill();

  EXPECT_EQ(chunk.stats().leasedBlocks, 3);
  EXPECT_EQ(spaces_chunk_reap(chunk), 3);
  EXPECT_EQ(spaces_chunk_reap(chunk), 0);
  EXPECT_EQ(spaces_chunk_count(chunk), 3);
  EXPECT_THAT(*kept, testing::Each(testing::Truly(is_live)));
  EXPECT_EQ(chunk.stats().clients, 1);
  EXPECT_TRUE(is_sound(chunk));
}

TEST(Leases, ComeBackBeforeAnAllocationWouldFail) {
  for (const std::size_t ceiling : {std::size_t{0}, 2 * kMiB}) {
    const TestChunk chunk(4 * kMiB);
    spaces_chunk_set_ceiling(chunk, ceiling);
    for (const std::size_t size : {std::size_t{512}, 5 * kKiB, kMiB, std::size_t{512}}) {
      Child hog = sleeper([&] { fill(chunk, 512, SPACES_FLAG_LEASED); });
      // A failure just before the death must not put off the next look.
      ASSERT_EQ(spaces_chunk_alloc(chunk, size, 0), nullptr);
      hog.kill();
      void* const block = spaces_chunk_alloc(chunk, size, 0);
      ASSERT_NE(block, nullptr) << spaces_last_error_message();
      spaces_chunk_free(block);
    }
  }
}

TEST(Leases, EndWhenTheClientDetaches) {
  const TestChunk chunk;
  Child client = sleeper([&] {
    lease(chunk);
    spaces_chunk_alloc(chunk, 64, 0);
    spaces_chunk_destroy(chunk);
  });
  EXPECT_EQ(spaces_chunk_count(chunk), 1);
  EXPECT_EQ(chunk.stats().leasedBlocks, 0);
}

TEST(Leases, StayWithAStoppedClient) {
  const TestChunk chunk(kMiB);
  Child client = sleeper([&] { fill(chunk, 4096, SPACES_FLAG_LEASED); });
  client.stop();
  const std::size_t leased = chunk.stats().leasedBlocks;
  EXPECT_EQ(spaces_chunk_reap(chunk), 0);
  EXPECT_EQ(spaces_chunk_alloc(chunk, 4096, 0), nullptr);
  client.kill();
  EXPECT_EQ(spaces_chunk_reap(chunk), leased);
}

TEST(Leases, OutliveTheThreadThatTookThem) {
  const TestChunk chunk;
  Child client = sleeper([&] { std::thread([&] { lease(chunk); }).join(); });
  EXPECT_EQ(spaces_chunk_reap(chunk), 0);
  client.kill();
  EXPECT_EQ(spaces_chunk_reap(chunk), 1);
}

TEST(Leases, OutliveAnExec) {
  const TestChunk chunk;
  Child client([&] {
    lease(chunk);
    execlp("sleep", "sleep", "600", nullptr);
  });
  ASSERT_TRUE(eventually([&] { return shm::segment_status(chunk.segment())->mappings == 1; }));
  EXPECT_EQ(spaces_chunk_reap(chunk), 0);
  client.kill();
  EXPECT_EQ(spaces_chunk_reap(chunk), 1);
}

TEST(Leases, AreNotInheritedByAForkedChild) {
  const TestChunk chunk;
  void* const block = lease(chunk);
  Child child([&] {
    EXPECT_FALSE(spaces_chunk_publish(block));
    EXPECT_TRUE(failed_with(SPACES_ERR_CONFLICT, {"process " + std::to_string(getppid())}));
    lease(chunk);
    spaces_chunk_destroy(chunk);
  });
  ASSERT_TRUE(child.succeeded());
  EXPECT_TRUE(is_live(block));
  EXPECT_EQ(spaces_chunk_count(chunk), 1);
}

TEST(Leases, FollowABlockThatIsResized) {
  const TestChunk chunk;
  sleeper([&] { EXPECT_NE(spaces_chunk_realloc(lease(chunk), 100 * kKiB, 0), nullptr); }).kill();
  EXPECT_EQ(spaces_chunk_reap(chunk), 1);
  EXPECT_EQ(spaces_chunk_count(chunk), 0);
}

TEST(Leases, PassToTheClaimer) {
  const TestChunk chunk;
  const Shared<void*> block;
  Child sender = sleeper([&] { EXPECT_TRUE(spaces_chunk_publish(*block = lease(chunk))); });
  Child receiver = sleeper([&] { EXPECT_TRUE(spaces_chunk_claim(*block)); });
  sender.kill();
  EXPECT_EQ(spaces_chunk_reap(chunk), 0);
  receiver.kill();
  EXPECT_EQ(spaces_chunk_reap(chunk), 1);
  EXPECT_FALSE(spaces_chunk_claim(*block));
  EXPECT_TRUE(failed_with(SPACES_ERR_BAD_POINTER));
}

TEST(Leases, GoToOneOfManyRacingClaimers) {
  constexpr int kClaimers = 4;
  const TestChunk chunk(kMiB);
  const std::vector<void*> blocks = fill(chunk, 128);
  const Shared<std::atomic<std::size_t>> won;
  EXPECT_TRUE(all_at_once(kClaimers, [&](int) {
    for (void* const block : blocks) *won += spaces_chunk_claim(block) != 0 ? 1 : 0;
  }));
  EXPECT_EQ(*won, blocks.size());
}

TEST(Leases, AreCountedOnceByRacingReapers) {
  const TestChunk chunk(4 * kMiB);
  sleeper([&] { fill(chunk, 256, SPACES_FLAG_LEASED); }).kill();
  const std::size_t leased = chunk.stats().leasedBlocks;
  const Shared<std::atomic<std::size_t>> reaped;
  EXPECT_TRUE(all_at_once(4, [&](int) { *reaped += spaces_chunk_reap(chunk); }));
  EXPECT_EQ(*reaped, leased);
  EXPECT_TRUE(is_sound(chunk));
}

TEST(Leases, OfTheDeadGoAndOfTheirPidsHeirStay) {
  if (!pid_namespaces_are_allowed()) return leave_out("a PID namespace, to choose a pid");
  EXPECT_TRUE(in_pid_namespace([] {
    const TestChunk chunk;
    const Shared<std::array<void*, 2>> blocks;
    Child first = sleeper([&] { (*blocks)[0] = lease(chunk); });
    first.kill();
    usleep(25'000);  // start times are in hundredths of a second
    std::ofstream("/proc/sys/kernel/ns_last_pid") << first.pid() - 1;
    Child heir = sleeper([&] { (*blocks)[1] = lease(chunk); });
    ASSERT_EQ(heir.pid(), first.pid());
    EXPECT_EQ(spaces_chunk_reap(chunk), 1);
    EXPECT_FALSE(is_live((*blocks)[0]));
    EXPECT_TRUE(is_live((*blocks)[1]));
  }));
}

TEST(Clients, SlotsAreReusedAndWhatTheDeadPublishedStays) {
  const TestChunk chunk(kMiB);
  const std::size_t clients = chunk.tables().geometry().client_count + 40;
  for (std::size_t i = 0; i < clients; ++i) {
    Child client([&] {
      lease(chunk);
      spaces_chunk_alloc(chunk, 64, 0);
    });
    ASSERT_TRUE(client.succeeded());
  }
  spaces_chunk_reap(chunk);
  EXPECT_EQ(spaces_chunk_count(chunk), clients);
  EXPECT_EQ(chunk.stats().leasedBlocks, 0);
  EXPECT_TRUE(is_sound(chunk));
}

TEST(Clients, AFullTableRefusesLeasesOnlyAndOnlyUntilSomeoneLeaves) {
  const TestChunk chunk(kMiB);
  // Copies of this process's slot stand in for hundreds of living clients.
  Child last = sleeper([&] { lease(chunk); });
  chunk.tables().header().clients_used.store(static_cast<std::uint32_t>(chunk.tables().geometry().client_count));
  const std::span<region::ClientSlot> slots = chunk.tables().clients();
  for (region::ClientSlot& slot : slots.subspan(2)) std::memcpy(static_cast<void*>(&slot), slots.data(), sizeof slot);

  Child late([&] {
    EXPECT_TRUE(spaces_chunk_free(spaces_chunk_alloc(chunk, 64, 0)));
    EXPECT_EQ(spaces_chunk_alloc(chunk, 64, SPACES_FLAG_LEASED), nullptr);
    EXPECT_TRUE(failed_with(SPACES_ERR_LIMIT, {"client slots"}));
    kill(last.pid(), SIGKILL);
    EXPECT_TRUE(eventually([&] { return spaces_chunk_alloc(chunk, 64, SPACES_FLAG_LEASED) != nullptr; }));
  });
  ASSERT_TRUE(late.succeeded());
  EXPECT_EQ(spaces_chunk_reap(chunk), 1);
  EXPECT_EQ(spaces_chunk_count(chunk), 0);
  EXPECT_TRUE(is_sound(chunk));
}

}  // namespace
}  // namespace spaces::test
