// One chunk that processes of several PID namespaces use at once. Each container's process is process 1.

#include <sys/sem.h>

#include <filesystem>
#include <list>
#include <thread>

#include "region/chunk/admin_handle.hpp"
#include "region/chunk_checks.hpp"
#include "region/pages/page_lock.hpp"
#include "support/staging.hpp"
#include "support/test_chunk.hpp"

namespace spaces::test {
namespace {

enum class Proc : std::uint8_t { kOwn, kHosts, kNone };

// Process 1 of a new PID namespace, which runs `setup` and then each task that it is given.
class Container {
 public:
  explicit Container(const std::function<void()>& setup, Proc proc = Proc::kOwn, const std::function<void()>& task = {})
      : parent_([&] {
          ASSERT_EQ(unshare(CLONE_NEWPID | CLONE_NEWNS), 0);
          Child first([&] { run(setup, proc, task); });
          state_->pid = first.pid();
          first.wait();
        }) {
    wait_until_idle();
  }
  ~Container() { kill(); }

  [[nodiscard]] pid_t pid() const { return state_->pid; }
  void run_task() const {
    state_->is_idle = false;
    wait_until_idle();
  }
  void kill() {
    if (const pid_t pid = state_->pid.exchange(0)) ::kill(pid, SIGKILL);
    parent_.wait();
  }

 private:
  struct State {
    std::atomic<pid_t> pid;
    std::atomic<bool> is_idle;
    std::atomic<bool> has_failed;
  };

  void run(const std::function<void()>& setup, Proc proc, const std::function<void()>& task) const {
    EXPECT_EQ(mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr), 0);
    const char* const type = proc == Proc::kOwn ? "proc" : "tmpfs";
    EXPECT_TRUE(proc == Proc::kHosts || mount(type, "/proc", type, 0, nullptr) == 0);
    for (setup();; task()) {
      std::fflush(nullptr);
      state_->has_failed = testing::Test::HasFailure();
      for (state_->is_idle = true; state_->is_idle;) usleep(2000);
    }
  }
  void wait_until_idle() const {
    EXPECT_TRUE(eventually([&] { return state_->is_idle && state_->pid != 0; }) && !state_->has_failed);
  }

  Shared<State> state_;
  Child parent_;
};

class PidNamespacesShare : public testing::TestWithParam<unsigned> {
 protected:
  ~PidNamespacesShare() override {
    spaces_chunk_destroy(chunk);
    std::filesystem::remove(name);
  }

  [[nodiscard]] const region::Header& header() const { return *static_cast<region::Header*>(spaces_chunk_base(chunk)); }
  [[nodiscard]] std::size_t clients() const {
    SpacesChunkStats stats{.structSize = sizeof stats};
    spaces_chunk_stats(chunk, &stats);
    return stats.clients;
  }

  std::string name = (GetParam() != 0 ? testing::TempDir() : "") + unique_name();
  SpacesChunk chunk = open_or_create(name, GetParam(), 4 * kMiB);
};

TEST_P(PidNamespacesShare, AChunkAndOnlyTheDeadLoseTheirLeases) {
  void* const own = lease(chunk);
  EXPECT_EQ(header().identity.version, region::kFirstFormat);
  for (const Proc proc : {Proc::kOwn, Proc::kHosts, Proc::kNone}) {
    const Shared<std::size_t> reaped;
    const Container reaper([&] { lease(chunk); }, proc, [&] { *reaped = spaces_chunk_reap(chunk); });
    Container victim([&] { lease(chunk), lease(chunk); }, proc);
    spaces_chunk_reap(chunk);
    reaper.run_task();
    EXPECT_EQ(spaces_chunk_count(chunk), 4) << "the library's own table must not count either";
    victim.kill();
    reaper.run_task();
    EXPECT_EQ(*reaped, 2);
  }
  EXPECT_EQ(spaces_chunk_reap(chunk), 1);
  EXPECT_TRUE(is_live(own));
  EXPECT_EQ(header().identity.version, region::kLatestFormat);
  EXPECT_TRUE(is_sound(chunk));
}

TEST_P(PidNamespacesShare, TheLockAndAWaiterThatDiesDoesNotFreeIt) {
  Container holder([&] { spaces_chunk_lock(chunk); });
  std::thread waiter;
  // Its first thread has the holder's id, and dies while it waits.
  EXPECT_TRUE(in_pid_namespace([&] {
    waiter = std::thread([] { usleep(50'000), _exit(0); });
    spaces_chunk_lock(chunk);
    _exit(1);
  }));
  EXPECT_EQ(spaces_chunk_lock_for(chunk, 20), 0);
  EXPECT_TRUE(failed_with(SPACES_ERR_TIMEOUT, {"process 1 (", "of PID namespace"}));
  if (GetParam() == 0) {
    EXPECT_TRUE(failed_with(SPACES_ERR_TIMEOUT, {"process " + std::to_string(holder.pid()) + " here"}));
  }
  holder.kill();
  EXPECT_EQ(spaces_chunk_lock_for(chunk, 0), SPACES_LOCK_RECOVERED);
  EXPECT_TRUE(spaces_chunk_unlock(chunk));
}

TEST_P(PidNamespacesShare, TheLockWithoutEverHoldingItTogether) {
  constexpr int kTurns = 5000;
  auto* const count = static_cast<volatile int*>(spaces_chunk_alloc(chunk, sizeof(int), SPACES_FLAG_ZERO_INIT));
  EXPECT_TRUE(all_at_once(4, [&](int) {
    EXPECT_TRUE(in_pid_namespace([&] {
      for (int turn = 0; turn < kTurns; ++turn) {
        ASSERT_EQ(spaces_chunk_lock(chunk), 1);
        const int seen = *count;
        if (turn % 64 == 0) sched_yield();
        *count = seen + 1;
        spaces_chunk_unlock(chunk);
      }
    }));
  }));
  EXPECT_EQ(*count, 4 * kTurns);
}

TEST_P(PidNamespacesShare, SixtySixAtOnceAndAnyNumberOverTime) {
  std::list<Container> containers;
  while (containers.size() + 1 < region::kMaxNamespaces) containers.emplace_back([&] { lease(chunk); });
  EXPECT_EQ(clients(), region::kMaxNamespaces);
  EXPECT_TRUE(in_pid_namespace([&] {
    EXPECT_EQ(spaces_chunk_alloc(chunk, 64, 0), nullptr);
    EXPECT_TRUE(failed_with(SPACES_ERR_LIMIT, {"66 PID namespaces"}));
  }));
  for (int turn = 0; turn < 20; ++turn) {
    containers.pop_front();
    containers.emplace_back([&] { lease(chunk); });
  }
  EXPECT_EQ(spaces_chunk_reap(chunk), 20);
  EXPECT_TRUE(is_sound(chunk));
}

TEST_P(PidNamespacesShare, AChunkAtItsCeiling) {
  spaces_chunk_set_ceiling(chunk, kMiB);
  const std::size_t blocks = fill(chunk, 4096).size();
  const auto count = [&] { EXPECT_EQ(spaces_chunk_count(chunk), blocks); };
  const Container second(count);
  const Container third(count);
  EXPECT_TRUE(spaces_chunk_reset(chunk));
  const Container fourth([&] { lease(chunk); });
  EXPECT_TRUE(is_sound(chunk));
}

TEST_P(PidNamespacesShare, AFullChunkBetweenTwoAndAThirdIsToldWhatToDo) {
  const std::vector<void*> blocks = fill(chunk, 4096);
  const Container second([&] { EXPECT_EQ(spaces_chunk_count(chunk), blocks.size()); });
  EXPECT_TRUE(in_pid_namespace([&] {
    EXPECT_EQ(spaces_chunk_count(chunk), SPACES_ERROR_RET);
    EXPECT_TRUE(failed_with(SPACES_ERR_LIMIT, {"free some blocks", "spacesctl reap"}));
  }));
  for (void* const block : blocks) spaces_chunk_free(block);
  spaces_chunk_reap(chunk);
  const Container third([&] { lease(chunk); });
}

TEST_P(PidNamespacesShare, WithAClientThatClosesEveryDescriptor) {
  Container closer([&] { lease(chunk), close_range(3, ~0U, 0); }, Proc::kNone);
  EXPECT_EQ(spaces_chunk_reap(chunk), 0);
  closer.kill();
  EXPECT_EQ(spaces_chunk_reap(chunk), 1);
}

INSTANTIATE_TEST_SUITE_P(Containers, PidNamespacesShare, testing::Values(0, SPACES_CHUNK_FILE_MAPPING),
                         [](const auto& test) { return test.param == 0 ? "Segment" : "File"; });

int semaphores_of(const TestChunk& chunk) { return static_cast<int>(chunk.tables().header().semaphores.load().set); }

TEST(Semaphores, HaveTheChunksPermissionsAndGoWithIt) {
  const SpacesOpenOptions options{.structSize = sizeof options, .size = kMiB, .mode = 0660};
  SpacesChunk chunk = spaces_chunk_open(unique_name().c_str(), &options);
  const auto set = static_cast<int>(static_cast<region::Header*>(spaces_chunk_base(chunk))->semaphores.load().set);
  semid_ds status{};
  ASSERT_EQ(semctl(set, 0, IPC_STAT, &status), 0);
  EXPECT_EQ(status.sem_perm.mode & 0777, 0660);
  spaces_chunk_destroy(chunk);
  EXPECT_NE(semctl(set, 0, IPC_STAT, &status), 0);
}

TEST(Semaphores, DoNotOutliveAChunkThatIsOpenedAndClosedInARace) {
  const auto count_sets = [] {
    int count = 0;
    for (shm::SemaphoreScan scan; scan.next();) ++count;
    return count;
  };
  const std::string name = unique_name();
  const int before = count_sets();
  EXPECT_TRUE(all_at_once(4, [&](int) {
    for (int turn = 0; turn < 200; ++turn) spaces_chunk_destroy(open_or_create(name));
  }));
  spaces_chunk_remove(name.c_str());
  EXPECT_LE(count_sets(), before);
}

TEST(Semaphores, MayBeRemovedOrZeroedUnderAClientOfAnotherPidNamespace) {
  for (const int command : {IPC_RMID, SETALL}) {
    const TestChunk chunk;
    std::size_t size = 64;
    Container client([&] { lease(chunk); }, Proc::kOwn, [&] { lease(chunk, size *= 2); });
    std::vector<unsigned short> zeros(8192);
    const int first_set = semaphores_of(chunk);
    ASSERT_EQ(semctl(first_set, 0, command, zeros.data()), 0);
    for (int look = 0; look < 2; ++look) EXPECT_EQ(spaces_chunk_reap(chunk), 0);
    client.run_task();  // which raises its marker in the new set
    const Child bystander = sleeper([&] { lease(chunk); });
    EXPECT_EQ(spaces_chunk_reap(chunk), 0);
    client.kill();
    EXPECT_EQ(spaces_chunk_reap(chunk), 2);
  }
}

TEST(Semaphores, ThatALiveClientLosesByLeavingItsIpcNamespaceDoNotKillItInAnyPidNamespace) {
  const TestChunk chunk;
  const auto leave = [&] {
    lease(chunk);
    ASSERT_EQ(unshare(CLONE_NEWIPC), 0);
    EXPECT_EQ(spaces_chunk_reap(chunk), 0);
  };
  lease(chunk);
  const Container stranger(leave);
  const Child neighbour = sleeper(leave);
  EXPECT_EQ(spaces_chunk_reap(chunk), 0);
}

TEST(PidNamespaces, ARefusedRemovalUpgradesNothing) {
  const TestChunk chunk;
  EXPECT_TRUE(in_pid_namespace([&] {
    EXPECT_FALSE(spaces_chunk_remove(chunk.name()));
    EXPECT_TRUE(failed_with(SPACES_ERR_BUSY, {"clients are attached"}));
  }));
  EXPECT_EQ(chunk.tables().header().identity.version, region::kFirstFormat);
}

TEST(PidNamespaces, AnAttachThatSucceedsAtALaterTryLeavesNoFault) {
  const std::string name = unique_name();
  spaces_chunk_destroy(open_or_create(name, SPACES_CHUNK_PERSIST));
  SpacesChunk reader = open_or_create(name, SPACES_CHUNK_READ_ONLY, 0);
  EXPECT_TRUE(in_pid_namespace([&] {
    base::Fault fault;
    EXPECT_TRUE(region::AdminHandle::attach(region::find_chunk(name, fault).value(), fault));
    EXPECT_EQ(fault.code, SPACES_OK);
  }));
  EXPECT_TRUE(spaces_chunk_destroy(reader) && spaces_chunk_remove(name.c_str()));
}

TEST(PidNamespaces, RepairAfterEachOthersDeathOnce) {
  const TestChunk chunk;
  std::optional<region::AdminHandle> admin;
  std::optional<region::PageLock> guard;
  Container([&] {
    base::Fault fault;
    admin.emplace(region::AdminHandle::attach(region::find_chunk(chunk.segment(), fault).value(), fault).value());
    guard.emplace(admin->mapping());
  }).kill();
  lease(chunk, kMiB);
  const Container successor([&] { lease(chunk, kMiB); });
  EXPECT_EQ(chunk.stats().repairs, 1);
  EXPECT_TRUE(is_sound(chunk));
}

}  // namespace
}  // namespace spaces::test
