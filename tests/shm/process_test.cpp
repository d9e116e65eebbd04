#include "shm/process.hpp"
#include "support/needs.hpp"

#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <fstream>
#include <string>
#include <thread>

#include "support/isolation.hpp"
#include "support/staging.hpp"

namespace spaces::test {
namespace {

using shm::Liveness;

class Process : public testing::Test {
 protected:
  Child start() {
    return sleeper([&] { *id = shm::this_process(); });
  }

  Shared<shm::ProcessId> id;
};

TEST_F(Process, IsAliveWhileItRunsOrIsStopped) {
  Child child = start();
  EXPECT_EQ(id->pid(), child.pid());
  EXPECT_EQ(shm::liveness(*id), Liveness::kAlive);
  child.stop();
  EXPECT_EQ(shm::liveness(*id), Liveness::kAlive);
  child.kill();
  EXPECT_EQ(shm::liveness(*id), Liveness::kDead);
}

TEST_F(Process, IsDeadAsAZombie) {
  Child child = start();
  kill(child.pid(), SIGKILL);
  siginfo_t info{};
  ASSERT_EQ(waitid(P_PID, static_cast<id_t>(child.pid()), &info, WEXITED | WNOWAIT), 0);
  ASSERT_EQ(kill(child.pid(), 0), 0);
  EXPECT_EQ(shm::liveness(*id), Liveness::kDead);
}

TEST_F(Process, IsAliveWhileAThreadOutlivesTheMainOne) {
  Child child([&] {
    *id = shm::this_process();
    std::thread(sleep_until_killed).detach();
    syscall(SYS_exit, 0);
  });
  ASSERT_TRUE(eventually([&] {
    std::string stat;
    std::getline(std::ifstream("/proc/" + std::to_string(child.pid()) + "/stat"), stat);
    return stat.find(") Z ") != std::string::npos;
  }));
  EXPECT_EQ(shm::liveness(*id), Liveness::kAlive);
}

TEST_F(Process, IsDeadWhenALaterOneHasItsPid) {
  Child child = start();
  EXPECT_EQ(shm::liveness(shm::ProcessId(id->pid(), id->start_ticks() - 1)), Liveness::kDead);
  EXPECT_EQ(shm::liveness_since(id->pid(), shm::wall_time()), Liveness::kAlive);
  EXPECT_EQ(shm::liveness_since(id->pid(), shm::WallTime{std::time(nullptr) - 60}), Liveness::kDead);
}

TEST_F(Process, CannotFeignDeathByItsName) {
  Child child = sleeper([&] {
    prctl(PR_SET_NAME, "a) Z 1 1\n) Z ");
    *id = shm::this_process();
  });
  EXPECT_NE(id->start_ticks(), 0);
  EXPECT_EQ(shm::liveness(*id), Liveness::kAlive);
}

TEST_F(Process, IsUnknownToAnObserverWithNoDescriptorLeft) {
  Child child = start();
  Child observer([&] {
    ASSERT_EQ(shm::liveness(*id), Liveness::kAlive);
    rlimit files{};
    getrlimit(RLIMIT_NOFILE, &files);
    const rlimit none{0, files.rlim_max};
    setrlimit(RLIMIT_NOFILE, &none);
    const Liveness seen = shm::liveness(*id);
    setrlimit(RLIMIT_NOFILE, &files);
    EXPECT_EQ(seen, Liveness::kUnknown);
  });
  EXPECT_TRUE(observer.succeeded());
}

TEST_F(Process, IsUnknownWhenProcHidesIt) {
  if (!is_real_root() || !pid_namespaces_are_allowed()) return leave_out("root, to mount /proc and change user");
  EXPECT_TRUE(in_pid_namespace([&] {
    ASSERT_EQ(mount("proc", "/proc", "proc", MS_REMOUNT, "hidepid=invisible,gid=12345"), 0);
    *id = shm::this_process();
    Child observer([&] {
      ASSERT_EQ(setuid(65534), 0);
      EXPECT_EQ(shm::liveness(*id), Liveness::kUnknown);
    });
    EXPECT_TRUE(observer.succeeded());
  }));
}

TEST_F(Process, KnowsItselfAfterARawFork) {
  ASSERT_EQ(shm::this_thread(), getpid());
  const auto child = static_cast<pid_t>(syscall(SYS_fork));
  if (child == 0) syscall(SYS_exit_group, shm::this_process().pid() != getpid() || shm::this_thread() != getpid());
  int status = -1;
  waitpid(child, &status, 0);
  EXPECT_EQ(status, 0);
}

}  // namespace
}  // namespace spaces::test
