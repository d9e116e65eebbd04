#include "daemon/fixture.hpp"
#include "support/container.hpp"
#include "support/old_program.hpp"

namespace spaces::test {
namespace {

class AcrossPidNamespaces : public DaemonTest {
 protected:
  [[nodiscard]] Container contained_client(int blocks) const {
    return {"client", [&] {
              SpacesChunk chunk = spaces_chunk_open(name_.c_str(), nullptr);
              for (int i = 0; i < blocks; ++i) ASSERT_NE(spaces_chunk_alloc(chunk, 64, SPACES_FLAG_LEASED), nullptr);
            }};
  }
};

TEST_F(AcrossPidNamespaces, ARestartKeepsEveryClientAndReapsOnlyTheDead) {
  start(table(name_));
  const Child native = lease_holder(name_, 1);
  const Container first = contained_client(2);
  stop();
  const Container second = contained_client(4);
  const Container third = contained_client(8);
  first.kill();
  start(table(name_));
  EXPECT_THAT(log(), HasSubstr("keeping 1 of 1"));
  EXPECT_TRUE(logs("reaped 2 leased"));
  second.kill();
  EXPECT_TRUE(logs("reaped 4 leased"));
  EXPECT_TRUE(is_whole(open(name_), 9));
}

TEST_F(AcrossPidNamespaces, ADaemonThatSeesNoClientsPidStillReaps) {
  start(table(name_));
  stop();
  const Child native = lease_holder(name_, 1);
  const Container survivor = contained_client(2);
  const Container victim = contained_client(4);
  const Shared<std::atomic<bool>> is_ready;
  Child killer([&] {
    ASSERT_TRUE(eventually([&] { return is_ready->load(); }));
    victim.kill();
  });
  EXPECT_TRUE(in_pid_namespace([&] {
    start(table(name_));
    wait_for_polls();
    EXPECT_EQ(count("reaped"), 0U);
    *is_ready = true;
    EXPECT_TRUE(logs("reaped 4 leased"));
    stop();
  }));
  EXPECT_TRUE(killer.succeeded());
  EXPECT_TRUE(is_whole(open(name_), 3));
}

TEST_F(AcrossPidNamespaces, TheDaemonAdoptsAChunkOnceAnOldProgramHasLeft) {
  start(table(name_));
  stop();
  const Child native = lease_holder(name_, 1);
  Child old = old_program_in(found(name_).status.id);
  const Shared<std::atomic<bool>> was_refused;
  Child daemon([&] {
    EXPECT_TRUE(in_pid_namespace([&] {
      start(table(name_));
      EXPECT_THAT(log(), AllOf(HasSubstr("0.1.0"), HasSubstr("keeping 0 of 1")));
      *was_refused = true;
      EXPECT_TRUE(logs("adopted"));
      stop();
    }));
  });
  ASSERT_TRUE(eventually([&] { return was_refused->load(); }));
  old.kill();
  EXPECT_TRUE(daemon.succeeded());
}

}  // namespace
}  // namespace spaces::test
