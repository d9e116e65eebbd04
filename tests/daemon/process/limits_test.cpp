#include "support/limits.hpp"

#include <fcntl.h>

#include "daemon/fixture.hpp"

namespace spaces::test {
namespace {

using Limits = DaemonTest;

TEST_F(Limits, AReloadThatNeedsTooManyDescriptorsIsRefusedAndTheNextIsTaken) {
  start(table(name_), with_limit(RLIMIT_NOFILE, 32));
  std::string fitting = table(name_);
  for (int chunk = 1; chunk < 12; ++chunk) fitting += table(new_name(), "", "1M");
  write_config(fitting + table(new_name()));
  kill(daemon_->pid(), SIGHUP);
  EXPECT_TRUE(logs("the config needs 34 descriptors, and RLIMIT_NOFILE allows 32"));
  reload(fitting);
  reload(fitting);
  EXPECT_EQ(count("keeping 12 of 12"), 2U);
}

TEST_F(Limits, ALogThatReachesTheFileSizeLimitDoesNotStopIt) {
  write_config(table(name_));
  daemon_.emplace(std::vector<std::string>{SPACESD, "--config", config_}, with_limit(RLIMIT_FSIZE, 10));
  for (int round = 0; round < 2; ++round) {
    base::Fault fault;
    ASSERT_TRUE(eventually([&] { return region::find_chunk(name_, fault).has_value(); }));
    shm::remove_segment(found(name_).status.id);
  }
  EXPECT_EQ(log().size(), 10U);
}

TEST_F(Limits, OnProcessorTimeIsNamed) {
  start(table(name_));
  kill(children().at(0), SIGXCPU);
  EXPECT_TRUE(logs("was killed by SIGXCPU"));
  kill(daemon_->pid(), SIGXCPU);
  const Outcome outcome = daemon_->finish();
  daemon_.reset();
  EXPECT_EQ(outcome.status, 1);
  EXPECT_THAT(outcome.err, HasSubstr("ulimit -t"));
}

// A sanitizer's runtime reserves terabytes of address space, and starts threads of its own.
#if !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)

TEST_F(Limits, OnAddressSpaceIsNamedAndNobodyIsToldToRemoveTheChunk) {
  start(table(name_, "", "1G"));
  leave_note(name_);
  stop();
  start(table(name_, "", "1G"), with_limit(RLIMIT_AS, 300 * kMiB));
  EXPECT_THAT(log(), AllOf(HasSubstr("ulimit -v"), HasSubstr("keeping 0 of 1"), Not(HasSubstr("ipcrm"))));
  EXPECT_TRUE(has_note(name_));
}

// Root is exempt from the limit, and an ordinary user's other processes would count.
TEST_F(Limits, OnProcessesIsNamedAsRoot) {
  constexpr uid_t kUser = 60011;
  const int program = ::open(SPACESD, O_RDONLY);
  for (const rlim_t tasks : {1U, 2U, 4U}) {
    write_config("metrics = '127.0.0.1:0'\n");
    std::filesystem::permissions(config_, std::filesystem::perms{0644});
    start_with({"/proc/self/fd/" + std::to_string(program), "--config", config_}, [&] {
      become(kUser);
      with_limit(RLIMIT_NPROC, tasks)();
    });
    EXPECT_THAT(log(), AllOf(HasSubstr("ulimit -u"), Not(HasSubstr("killed")), Not(HasSubstr("serving"))));
    stop();
  }
  close(program);
}

#endif

}  // namespace
}  // namespace spaces::test
