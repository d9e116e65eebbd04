#include <random>

#include "daemon/fixture.hpp"
#include "support/limits.hpp"

namespace spaces::test {
namespace {

using Survival = DaemonTest;
using Reload = DaemonTest;

TEST_F(Survival, ClientsNoticeNothingWhenTheDaemonIsKilledAndRestarted) {
  start(table(name_));
  const shm::SegmentId segment = found(name_).status.id;
  leave_note(name_);
  const Shared<std::atomic<bool>> done;
  const Shared<std::atomic<int>> rounds;
  Child client([&] {
    SpacesChunk chunk = spaces_chunk_open(name_.c_str(), nullptr);
    for (; !*done; ++*rounds) {
      void* const block = spaces_chunk_alloc(chunk, std::size_t{16} << *rounds % 20, SPACES_FLAG_LEASED);
      ASSERT_NE(block, nullptr);
      spaces_chunk_free(block);
      usleep(100);
    }
  });
  for (int restart = 0; restart < 5; ++restart) {
    daemon_.reset();
    const int before = *rounds;
    EXPECT_TRUE(eventually([&] { return *rounds > before + 20; }));
    EXPECT_TRUE(eventually([&] { return found(name_).status.mappings == 1; })) << "its worker must die with it";
    start(table(name_));
    EXPECT_THAT(log(), HasSubstr("adopted"));
  }
  *done = true;
  EXPECT_TRUE(client.succeeded());
  EXPECT_EQ(found(name_).status.id, segment);
  EXPECT_TRUE(has_note(name_));
}

TEST_F(Survival, AfterIpcrmClientsGoOnAndANewChunkIsProvisioned) {
  start(table(name_, "ceiling = '8M'"));
  SpacesChunk old = open(name_);
  const shm::SegmentId removed = found(name_).status.id;
  ASSERT_EQ(run_program({"ipcrm", "-m", std::to_string(static_cast<int>(removed))}).status, 0);
  ASSERT_TRUE(logs("created", 2));
  EXPECT_EQ(count("was removed"), 1U);
  EXPECT_NE(found(name_).status.id, removed);
  EXPECT_EQ(ceiling_of(name_), 8 * kMiB);
  EXPECT_NE(spaces_chunk_alloc(old, kMiB, 0), nullptr);
  EXPECT_TRUE(is_whole(old, 1));
  EXPECT_TRUE(is_whole(open(name_), 0));
}

TEST_F(Survival, ItWorksWithItsStandardStreamsClosed) {
  EXPECT_EQ(run_program({SPACESD, "--config", config_}, close_standard_streams).status, 1);
  write_config(table(name_));
  EXPECT_EQ(run_program({SPACESD, "--config", config_, "--check"}, close_standard_streams).status, 0);
  daemon_.emplace(std::vector<std::string>{SPACESD, "--config", config_}, close_standard_streams);
  for (int round = 0; round < 3; ++round) {
    base::Fault fault;
    ASSERT_TRUE(eventually([&] { return region::find_chunk(name_, fault).has_value(); }));
    wait_for_polls();
    shm::remove_segment(found(name_).status.id);
  }
}

TEST_F(Survival, AWorkerThatIsKilledOrStoppedIsReplacedAndTheOperatorsCeilingStands) {
  start(table(name_, "ceiling = '8M'"));
  admin_handle(name_).set_ceiling(4 * kMiB);
  kill(children().at(0), SIGKILL);
  EXPECT_TRUE(logs("was killed by SIGKILL"));
  ASSERT_TRUE(logs("adopted"));
  kill(children().at(0), SIGSTOP);
  EXPECT_TRUE(logs("was found stopped"));
  ASSERT_TRUE(logs("adopted", 2));
  lease_holder(name_, 2).kill();
  EXPECT_TRUE(logs("reaped 2 leased blocks"));
  EXPECT_EQ(ceiling_of(name_), 4 * kMiB);
}

TEST_F(Survival, ChunksFullOfGarbageNeitherCrashNorStallIt) {
  // Each is ruined from a later byte on, so that more of the daemon believes it.
  const std::vector<std::size_t> starts{0, sizeof(region::Identity), offsetof(region::Header, work),
                                        sizeof(region::Header), 16 * kKiB};
  std::string tables = table(name_);
  std::vector<std::string> corrupted;
  while (corrupted.size() < starts.size()) tables += table(corrupted.emplace_back(new_name()), "", "1M");
  start(tables);
  std::mt19937 random(1);
  for (std::size_t index = 0; index < starts.size(); ++index) {
    Child client = lease_holder(corrupted[index], 100);
    const region::AdminHandle chunk = admin_handle(corrupted[index]);
    for (std::byte& byte : chunk.tables().bytes().subspan(starts[index])) byte = static_cast<std::byte>(random());
  }
  for (const std::string& name : corrupted) {
    EXPECT_TRUE(eventually([&] { return count(name + "\": check failed") + count(name + "\": not kept") != 0; }));
  }
  // A sanitizer may report the crash of a ruined chunk's worker.
  for (int run = 0; run < 2; ++run) {
    lease_holder(name_, 2).kill();
    EXPECT_TRUE(logs(name_ + "\": reaped 2 leased blocks"));
    kill(daemon_->pid(), SIGTERM);
    EXPECT_EQ(daemon_->finish().status, 0);
    daemon_.reset();
    if (run == 0) start(tables);
  }
}

TEST_F(Survival, NeverReapsAClientOfAnotherPidNamespace) {
  start(table(name_));
  stop();
  const Child client = lease_holder(name_, 3);
  EXPECT_TRUE(in_pid_namespace([&] {
    start(table(name_));
    EXPECT_THAT(log(), HasSubstr("keeping 1 of 1"));
    stop();
  }));
  EXPECT_TRUE(is_whole(open(name_), 3));
}

TEST_F(Reload, AddsChunksAndLeavesDroppedOnesAsTheyAre) {
  const std::string added = new_name();
  start(table(name_));
  leave_note(name_);
  reload(table(added));
  EXPECT_THAT(log(), HasSubstr(name_ + "\": no longer in the config"));
  EXPECT_EQ(found(name_).status.mappings, 0U);
  leave_note(added);
  reload(table(added, "", "1G") + table(name_));
  EXPECT_TRUE(has_note(name_));
  EXPECT_TRUE(has_note(added));
}

TEST_F(Reload, AppliesTheConfigsCeilingAndInBetweenTheOperatorsStands) {
  start(table(name_, "ceiling = '8M'"));
  admin_handle(name_).set_ceiling(4 * kMiB);
  wait_for_polls();
  EXPECT_EQ(ceiling_of(name_), 4 * kMiB);
  reload(table(name_, "ceiling = '8M'"));
  EXPECT_EQ(ceiling_of(name_), 8 * kMiB);
  reload(table(name_));
  EXPECT_EQ(ceiling_of(name_), 0U);

  stop();
  start(table(name_, "ceiling = '2M'"));
  EXPECT_EQ(ceiling_of(name_), 2 * kMiB);
}

TEST_F(Reload, ABadConfigKeepsTheOldOne) {
  start(table(name_, "ceiling = '8M'"));
  write_config(table(name_, "ceiling = '4M'\nmode = 660"));
  kill(daemon_->pid(), SIGHUP);
  ASSERT_TRUE(logs("reload refused, and the old config stays: " + config_ + ":6: "));
  shm::remove_segment(found(name_).status.id);
  ASSERT_TRUE(logs("created", 2));
  EXPECT_EQ(ceiling_of(name_), 8 * kMiB);
}

TEST_F(Reload, TheLastOfABurstWins) {
  const std::string other = new_name();
  start(table(name_));
  const std::string next = config_ + ".next";
  for (int round = 1; round <= 40; ++round) {
    std::ofstream(next) << table(name_, "ceiling = '" + std::to_string(round) + "M'")
                        << (round % 2 == 0 ? table(other) : "");
    std::filesystem::rename(next, config_);
    kill(daemon_->pid(), SIGHUP);
    usleep(200 * (round % 5));
  }
  EXPECT_TRUE(eventually([&] {
    return ceiling_of(name_) == 40 * kMiB && children().size() == 2 && shm::find_segment(shm::key_for_name(other));
  }));
  EXPECT_EQ(count("error"), 0U);
}

}  // namespace
}  // namespace spaces::test
