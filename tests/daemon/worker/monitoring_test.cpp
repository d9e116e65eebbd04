#include <sys/prctl.h>

#include "daemon/fixture.hpp"

namespace spaces::test {
namespace {

using Monitoring = DaemonTest;

std::vector<void*> fill_with(SpacesChunk chunk, std::size_t block_size, std::size_t bytes) {
  std::vector<void*> blocks(bytes / block_size);
  for (void*& block : blocks) std::memset(block = spaces_chunk_alloc(chunk, block_size, 0), 1, block_size);
  return blocks;
}

TEST_F(Monitoring, ReapsTheDeadWhateverTheIntervalAndSparesTheStopped) {
  interval_ = "1h";
  start(table(name_));
  SpacesChunk chunk = open(name_);
  const Child stopped = lease_holder(name_, 5);
  stopped.stop();
  Child watched = lease_holder(name_, 70);
  lease_holder(name_, 300, [](SpacesChunk its) { spaces_chunk_alloc(its, 64, 0); }).kill();
  EXPECT_TRUE(eventually([&] { return spaces_chunk_count(chunk) == 76; }));

  kill(watched.pid(), SIGKILL);  // and left a zombie
  EXPECT_TRUE(eventually([&] { return spaces_chunk_count(chunk) == 6; }));
  EXPECT_TRUE(is_whole(chunk, 6));
}

TEST_F(Monitoring, ReapsThoseWhoDiedWhileItWasNotRunning) {
  start(table(name_));
  stop();
  lease_holder(name_, 4).kill();
  start(table(name_));
  EXPECT_TRUE(logs("reaped 4 leased blocks"));
}

TEST_F(Monitoring, GivesIdleMemoryBackAndKeepsWhatIsLive) {
  start(table(name_));
  leave_note(name_);
  const auto resident = [&] { return shm::resident_bytes(found(name_).status.id).value(); };
  const std::vector<void*> blocks = fill_with(open(name_), 1024, 16 * kMiB);
  EXPECT_GT(resident(), 16 * kMiB);
  for (void* const block : blocks) spaces_chunk_free(block);
  EXPECT_TRUE(eventually([&] { return resident() < kMiB; }));
  EXPECT_TRUE(has_note(name_));
}

TEST_F(Monitoring, NeverTakesTheMutexOfAnIdleChunk) {
  start(table(name_));
  const Child client = lease_holder(name_, 100, [](SpacesChunk chunk) { spaces_chunk_shrink(chunk); });
  const region::AdminHandle chunk = admin_handle(name_);
  EXPECT_TRUE(eventually([&] {
    const std::uint64_t before = chunk.tables().header().work.sequence.load();
    wait_for_polls();
    return chunk.tables().header().work.sequence.load() == before;
  }));
}

TEST_F(Monitoring, WarnsOnceEachTimeAChunkGoesOverWarnAt) {
  start(table(name_, "ceiling = '16M'\nwarn_at = '50%'"));
  SpacesChunk chunk = open(name_);
  for (std::size_t round = 1; round <= 2; ++round) {
    void* const block = spaces_chunk_alloc(chunk, 12 * kMiB, 0);
    EXPECT_TRUE(logs("over warn_at", round));
    wait_for_polls();
    EXPECT_EQ(count("over warn_at"), round);
    spaces_chunk_free(block);
    EXPECT_TRUE(logs("back to normal", round));
  }
  EXPECT_THAT(log(), HasSubstr("% of its ceiling of 16 MiB"));
}

TEST_F(Monitoring, WarnsWhenTheConfigsCeilingIsLiftedAndDoesNotCallThatNormal) {
  const std::string tables = table(name_, "ceiling = '16M'");
  start(tables);
  ASSERT_NE(spaces_chunk_alloc(open(name_), 15 * kMiB, 0), nullptr);
  EXPECT_TRUE(logs("over warn_at"));
  admin_handle(name_).set_ceiling(0);
  EXPECT_TRUE(logs("warning: chunk \"" + name_ + "\": its ceiling was lifted from the config's 16 MiB to none"));
  reload(tables);
  EXPECT_TRUE(logs("within the config's again"));
  EXPECT_EQ(count("back to normal"), 0U);

  reload(table(name_, "ceiling = '32M'"));
  EXPECT_TRUE(logs("back to normal"));
  EXPECT_EQ(count("was lifted"), 1U);
}

TEST_F(Monitoring, SaysOnlyThatACorruptChunkIsDamaged) {
  const std::string in_tables = new_name();
  interval_ = "100ms";  // so that the counters are looked at long before a check is due
  start(table(name_) + table(in_tables));
  const region::AdminHandle header = admin_handle(name_);
  std::ranges::fill(header.tables().bytes().first(sizeof(region::Header)).subspan(sizeof(region::Identity)),
                    std::byte{0x15});
  const region::AdminHandle tables = admin_handle(in_tables);
  tables.tables().used_pages().assign(0, 9, true);
  tables.tables().header().repairs.store(77);
  tables.tables().header().full_refusals.store(77);
  EXPECT_TRUE(logs("The chunk is damaged", 2));
  std::this_thread::sleep_for(std::chrono::milliseconds(300));
  const std::string since_ready = log().substr(log().find("ready: "));
  EXPECT_EQ(std::ranges::count(since_ready, '\n'), 3) << since_ready;
}

TEST_F(Monitoring, TellsOnceOfRefusalsAndOnceOfTheirEnd) {
  start(table(name_, "ceiling = '2M'"));
  SpacesChunk chunk = open(name_);
  const region::AdminHandle inside = admin_handle(name_);
  while (spaces_chunk_alloc(chunk, 1024, 0) != nullptr) {
  }
  EXPECT_TRUE(logs("allocations are being refused at the ceiling"));
  EXPECT_TRUE(logs("allocations no longer fail; 1 did"));
  EXPECT_EQ(count("refused"), 1U);

  inside.set_ceiling(0);
  EXPECT_NE(spaces_chunk_alloc(chunk, 40 * kMiB, 0), nullptr);
  EXPECT_EQ(spaces_chunk_alloc(chunk, 40 * kMiB, 0), nullptr);
  EXPECT_TRUE(logs("allocations are being refused for lack of room"));
}

TEST_F(Monitoring, NamesAStoppedHolderOfEitherLockAndIsNotStalledByIt) {
  const std::string locked = new_name();
  const std::string free = new_name();
  const std::string tables = table(name_) + table(locked) + table(free);
  start(tables);
  Child dead_in_one = lease_holder(name_, 2);
  Child dead_in_other = lease_holder(locked, 3);
  Child in_mutex = mutex_holder(name_);
  Child in_lock = lease_holder(locked, 0, [](SpacesChunk chunk) {
    prctl(PR_SET_NAME, "ho\033g\n");
    spaces_chunk_lock(chunk);
  });
  in_mutex.stop();
  in_lock.stop();
  dead_in_one.kill();
  dead_in_other.kill();
  EXPECT_TRUE(logs("mutex held too long by process " + std::to_string(in_mutex.pid())));
  EXPECT_TRUE(logs("lock held too long by process " + std::to_string(in_lock.pid()) + " (ho\\x1bg"));

  // Its workers for those two now wait, and everything else goes on.
  lease_holder(free, 7).kill();
  EXPECT_TRUE(logs("reaped 7 leased blocks"));
  reload(table(name_, "ceiling = '8M'") + table(locked) + table(free));
  EXPECT_EQ(ceiling_of(name_), 8 * kMiB);
  EXPECT_EQ(count("held too long"), 2U);
  stop();
  start(table(name_, "prefault = true") + table(locked));
  EXPECT_TRUE(logs("which is stopped", 2));

  in_mutex.kill();
  in_lock.kill();
  EXPECT_TRUE(logs("was released", 2));
  EXPECT_TRUE(logs("reaped 2 leased blocks"));
  EXPECT_TRUE(logs("reaped 3 leased blocks"));
  EXPECT_EQ(spaces_chunk_lock(open(locked)), SPACES_LOCK_RECOVERED);
}

TEST_F(Monitoring, NamesAHolderWhateverTheInterval) {
  interval_ = "1h";
  start(table(name_));
  const Child holder = lease_holder(name_, 0, [](SpacesChunk chunk) { spaces_chunk_lock(chunk); });
  EXPECT_TRUE(logs("lock held too long by process " + std::to_string(holder.pid())));
}

TEST_F(Monitoring, RepairsAfterADeathInTheMutexAndLogsItOnce) {
  start(table(name_));
  leave_note(name_);
  mutex_holder(name_).kill();
  EXPECT_TRUE(logs("repaired"));
  wait_for_polls();
  EXPECT_EQ(count("repaired"), 1U);
  EXPECT_TRUE(has_note(name_));
}

TEST_F(Monitoring, LogsAFailedCheckOnceAndChangesNothingUntilItPasses) {
  start(table(name_));
  Child client = lease_holder(name_, 2);
  const region::AdminHandle chunk = admin_handle(name_);
  region::StateCell& word = chunk.tables().next_slab({})->words[5];
  const region::StateWord sound = word.exchange(region::StateWord::live(region::ClientId{999}, false));
  EXPECT_TRUE(logs("check failed: the block at offset"));
  client.kill();
  wait_for_polls();
  wait_for_polls();
  EXPECT_EQ(count("check failed"), 1U);
  EXPECT_EQ(count("reaped"), 0U);

  word.store(sound);
  EXPECT_TRUE(logs("passes its check again"));
  EXPECT_TRUE(logs("reaped 2 leased blocks"));
}

}  // namespace
}  // namespace spaces::test
