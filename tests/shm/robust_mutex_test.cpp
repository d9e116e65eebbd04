#include "shm/robust_mutex.hpp"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <thread>
#include <vector>

#include "support/staging.hpp"

namespace spaces::test {
namespace {

using Acquired = shm::RobustMutex::Acquired;
using Hold = shm::RobustMutex::Hold;

class RobustMutex : public testing::Test {
 protected:
  RobustMutex() { mutex->initialize(); }

  Acquired lock_and_unlock() {
    const Acquired acquired = mutex->lock();
    mutex->unlock();
    return acquired;
  }
  // glibc's mutex starts with its futex.
  std::atomic<std::uint32_t>& lock_word() { return reinterpret_cast<std::atomic<std::uint32_t>&>(*mutex); }

  Shared<shm::RobustMutex> mutex;
};

TEST_F(RobustMutex, AdmitsOneProcessAtATime) {
  constexpr int kProcesses = 4;
  constexpr int kTurns = 5000;
  const Shared<int> count;
  std::vector<Child> children;
  children.reserve(kProcesses);
  for (int i = 0; i < kProcesses; ++i) {
    children.emplace_back([&] {
      for (int turn = 0; turn < kTurns; ++turn) {
        ASSERT_EQ(mutex->lock(), Acquired::kFree);
        const int before = *count;
        if (turn % 1000 == 0) usleep(6000);  // past a waiter's time-out
        *count = before + 1;
        mutex->unlock();
      }
    });
  }
  for (Child& child : children) EXPECT_TRUE(child.succeeded());
  EXPECT_EQ(*count, kProcesses * kTurns);
}

TEST_F(RobustMutex, TellsOfEachDeathOnceAndStaysUsable) {
  sleeper([&] { mutex->lock(); }).kill();
  sleeper([&] { EXPECT_EQ(mutex->lock(), Acquired::kOwnerDied); }).kill();
  EXPECT_EQ(mutex->holder(), 0);
  EXPECT_EQ(lock_and_unlock(), Acquired::kOwnerDied);
  EXPECT_EQ(lock_and_unlock(), Acquired::kFree);
  EXPECT_TRUE(mutex->well_formed());
}

TEST_F(RobustMutex, PassesOnWhenOnlyTheHoldingThreadEnds) {
  Child holder = sleeper([&] { std::thread([&] { mutex->lock(); }).join(); });
  EXPECT_EQ(lock_and_unlock(), Acquired::kOwnerDied);
}

// The state that a woken waiter leaves when it is killed: the mutex is free, and nobody will wake the others.
TEST_F(RobustMutex, OutlastsALostWakeUp) {
  Child holder = sleeper([&] { mutex->lock(); });
  Child waiter([&] { EXPECT_EQ(lock_and_unlock(), Acquired::kFree); });
  ASSERT_TRUE(eventually([&] { return (lock_word() & FUTEX_WAITERS) != 0; }));
  lock_word() = 0;
  EXPECT_TRUE(waiter.succeeded());
}

TEST_F(RobustMutex, StaysWithAStoppedHolderAndNamesIt) {
  Child holder = sleeper([&] { mutex->lock(); });
  holder.stop();
  Child waiter([&] { EXPECT_EQ(lock_and_unlock(), Acquired::kOwnerDied); });
  ASSERT_TRUE(eventually([&] { return (lock_word() & FUTEX_WAITERS) != 0; }));
  usleep(30'000);  // several of the waiter's time-outs
  EXPECT_EQ(mutex->holder(), holder.pid());
  EXPECT_EQ(mutex->hold(), Hold::kRecorded);
  holder.kill();
  EXPECT_TRUE(waiter.succeeded());
}

TEST_F(RobustMutex, PassesOnWhenAnotherThreadThanTheMainOneHoldsItAndExecs) {
  Child holder([&] {
    std::thread([&] {
      mutex->lock();
      execlp("sleep", "sleep", "600", nullptr);
    }).join();
  });
  ASSERT_TRUE(eventually([&] { return lock_word() != 0; }));
  EXPECT_EQ(lock_and_unlock(), Acquired::kOwnerDied);
}

TEST_F(RobustMutex, PassesOnWhenTheChildOfARawForkDiesHoldingIt) {
  const auto child = static_cast<pid_t>(syscall(SYS_fork));
  if (child == 0) {
    mutex->lock();
    syscall(SYS_exit_group, 0);
  }
  ASSERT_EQ(waitpid(child, nullptr, 0), child);
  ASSERT_EQ(lock_word() & FUTEX_OWNER_DIED, 0) << "the kernel noticed this death after all";
  EXPECT_FALSE(mutex->held_by_this_thread());
  EXPECT_EQ(lock_and_unlock(), Acquired::kOwnerDied);
}

#ifndef __SANITIZE_THREAD__  // which tracks 64 held mutexes at most
TEST_F(RobustMutex, PassesOnWhenItsHolderHeldMoreThanTheKernelLooksAt) {
  const Shared<std::array<shm::RobustMutex, ROBUST_LIST_LIMIT + 1>> others;
  sleeper([&] {
    mutex->lock();
    for (shm::RobustMutex& other : *others) {
      other.initialize();
      other.lock();
    }
  }).kill();
  ASSERT_EQ(lock_word() & FUTEX_OWNER_DIED, 0) << "the kernel noticed this death after all";
  EXPECT_EQ(lock_and_unlock(), Acquired::kOwnerDied);
}
#endif

TEST_F(RobustMutex, IsNotHeldByTheHoldersForkedChild) {
  mutex->lock();
  EXPECT_TRUE(Child([&] { EXPECT_FALSE(mutex->held_by_this_thread()); }).succeeded());
  EXPECT_TRUE(mutex->held_by_this_thread());
  mutex->unlock();
  EXPECT_EQ(lock_and_unlock(), Acquired::kFree);
}

TEST_F(RobustMutex, TellsStrayBytesFromAHolder) {
  EXPECT_EQ(mutex->hold(), Hold::kNone);
  lock_word() = static_cast<std::uint32_t>(getpid());
  EXPECT_EQ(mutex->hold(), Hold::kUnrecorded);
  lock_word() = FUTEX_TID_MASK;  // above every pid
  EXPECT_EQ(mutex->hold(), Hold::kNone);
  EXPECT_EQ(lock_and_unlock(), Acquired::kOwnerDied);
  lock_word() = FUTEX_WAITERS;
  EXPECT_FALSE(mutex->well_formed());
}

}  // namespace
}  // namespace spaces::test
