#include <sys/prctl.h>

#include "daemon/fixture.hpp"
#include "support/old_program.hpp"

namespace spaces::test {
namespace {

class ConfiguredQuota : public DaemonTest {
 protected:
  [[nodiscard]] std::size_t quota() const { return admin_handle(name_).tables().header().quota.load(); }

  void replace_worker() {
    const std::size_t before = count("adopted");
    kill(children().at(0), SIGKILL);
    ASSERT_TRUE(logs("adopted", before + 1));
  }
};

TEST_F(ConfiguredQuota, IsAppliedAtTheStartAndOnReloadAndInBetweenTheOperatorsStands) {
  start(table(name_, "quota = '1M'"));
  EXPECT_EQ(quota(), kMiB);
  ASSERT_EQ(run_program({SPACESCTL, "quota", name_, "3M"}).status, 0);
  replace_worker();
  wait_for_polls();
  EXPECT_EQ(quota(), 3 * kMiB);
  reload(table(name_, "quota = '2M'"));
  EXPECT_EQ(quota(), 2 * kMiB);
  EXPECT_THAT(log(), HasSubstr("quota changed from 3 MiB to 2 MiB"));
  reload(table(name_));
  EXPECT_EQ(quota(), 0U);
}

TEST_F(ConfiguredQuota, WaitsForAnOldProgramWhileTheChunkIsKept) {
  start(table(name_));
  Child old = old_program_in(found(name_).status.id);
  reload(table(name_, "quota = '1M'"));
  EXPECT_THAT(log(), AllOf(HasSubstr("not in force yet"), HasSubstr("0.1.0"), HasSubstr("reloaded: keeping 1 of 1")));
  lease_holder(name_, 3).kill();
  EXPECT_TRUE(logs("reaped 3 leased"));
  std::this_thread::sleep_for(std::chrono::seconds(1));  // long enough for two more tries
  EXPECT_EQ(count("not in force yet"), 1U);
  EXPECT_EQ(quota(), 0U);

  replace_worker();
  ASSERT_TRUE(logs("not in force yet", 2));
  old.kill();
  EXPECT_TRUE(logs("quota changed from none to 1 MiB"));
  EXPECT_EQ(quota(), kMiB);
}

TEST_F(ConfiguredQuota, TheLogNamesEachRefusedClientOnce) {
  start(table(name_, "quota = '1M'"));
  const Child modest = lease_holder(name_, 1);
  const Child hog = sleeper([&] {
    prctl(PR_SET_NAME, "hog");
    SpacesChunk chunk = spaces_chunk_open(name_.c_str(), nullptr);
    for (int tries = 0; tries < 3; ++tries) EXPECT_EQ(spaces_chunk_alloc(chunk, 4 * kMiB, 0), nullptr);
  });
  EXPECT_TRUE(logs("allocations no longer fail; 3 did"));
  EXPECT_THAT(log(), HasSubstr("process " + std::to_string(hog.pid()) + " (hog) was refused at its quota of 1 MiB"));
  EXPECT_EQ(count("was refused"), 1U);
}

}  // namespace
}  // namespace spaces::test
