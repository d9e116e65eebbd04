// No living client is taken for dead or refused, and the dead stop counting.
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "guest/host.hpp"

namespace spaces::test {
namespace {

enum class Kernel : std::uint8_t { kThisOne, kWithoutPidfds };

class WithoutProc : public testing::TestWithParam<Kernel> {
 protected:
  static void lose_proc() {
    ASSERT_EQ(unshare(CLONE_NEWNS), 0);
    ASSERT_EQ(mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr), 0);
    ASSERT_EQ(mount("none", "/proc", "tmpfs", 0, nullptr), 0);
    if (GetParam() == Kernel::kThisOne) return;
    std::array<sock_filter, 4> filter{{BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
                                       BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_pidfd_open, 0, 1),
                                       BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | ENOSYS),
                                       BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)}};
    const sock_fprog program{filter.size(), filter.data()};
    ASSERT_EQ(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) | prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program), 0);
  }

  // A child that knows nothing of its parent's namespace, as a program that has just been started.
  static bool as_new_program(const std::function<void()>& body) {
    return in_child([&] {
      shm::detail::this_self().pid_namespace.store({});
      lose_proc();
      body();
    });
  }

  static void expect_to_reap_only_the_dead(SpacesChunk chunk) {
    void* const own = lease(chunk);
    Child other = sleeper([&] { lease(chunk); });
    EXPECT_EQ(spaces_chunk_reap(chunk), 0);
    other.kill();
    EXPECT_EQ(spaces_chunk_reap(chunk), 1);
    EXPECT_TRUE(is_live(own));
  }
};

INSTANTIATE_TEST_SUITE_P(PidNamespace, WithoutProc, testing::Values(Kernel::kThisOne, Kernel::kWithoutPidfds));

TEST_P(WithoutProc, AForkedWorkerGoesOnUsingASegmentOrAFile) {
  const ScratchPath path;
  for (SpacesChunk chunk : {open_or_create(unique_name()), path.open_chunk(kMiB)}) {
    void* const parents = lease(chunk);
    EXPECT_TRUE(in_child([&] {
      lose_proc();
      expect_to_reap_only_the_dead(chunk);
    }));
    EXPECT_TRUE(is_live(parents));
    spaces_chunk_destroy(chunk);
  }
}

TEST_P(WithoutProc, ANewProgramJoinsAChunkThatIsInUse) {
  const std::string name = unique_name();
  Child creator = sleeper([&] { lease(open_or_create(name)); });
  EXPECT_TRUE(as_new_program([&] { expect_to_reap_only_the_dead(open_or_create(name)); }));
  EXPECT_FALSE(spaces_chunk_remove(name.c_str()));
  creator.kill();
  EXPECT_TRUE(spaces_chunk_remove(name.c_str()));
}

TEST_P(WithoutProc, AProcessOfAnotherPidNamespaceFreesNothingOfTheLiving) {
  const ScratchPath path;
  const std::string name = unique_name();
  EXPECT_TRUE(as_new_program([&] {
    const std::array chunks{open_or_create(name), path.open_chunk(kMiB)};
    const std::array blocks{lease(chunks[0]), lease(chunks[1])};
    EXPECT_TRUE(in_child([&] {
      ASSERT_EQ(unshare(CLONE_NEWPID), 0);
      EXPECT_TRUE(Child([&] {
                    for (SpacesChunk chunk : chunks) spaces_chunk_reap(chunk);
                  }).succeeded());
    }));
    EXPECT_TRUE(is_live(blocks[0]) && is_live(blocks[1]));
    spaces_chunk_destroy(chunks[0]);
  }));
}

TEST(TimeNamespace, ClientsOfOnePidNamespaceShareAChunkWhateverTheirClocks) {
  const TestChunk chunk;
  void* const outside = lease(chunk);
  const Shared<std::atomic<void*>> inside;
  const Shared<std::atomic<bool>> is_supported;
  std::optional<Child> shifted;
  Child host = sleeper([&] {
    if (unshare(CLONE_NEWTIME) != 0 ||
        !(std::ofstream("/proc/self/timens_offsets") << "boottime 5000 0" << std::flush)) {
      return;
    }
    *is_supported = true;
    shifted.emplace(sleeper([&] {
      *inside = lease(chunk);
      EXPECT_EQ(spaces_chunk_reap(chunk), 0);
    }));
  });
  if (!*is_supported) return leave_out("a time namespace");
  EXPECT_EQ(spaces_chunk_reap(chunk), 0);
  EXPECT_TRUE(is_live(outside) && is_live(*inside));
  host.kill();
  EXPECT_TRUE(eventually([&] { return spaces_chunk_reap(chunk) == 1; }));
}

TEST(DeadClients, BeyondTheTablesSlotsStopCounting) {
  const ScratchPath path;
  const std::array chunks{open_or_create(unique_name()), path.open_chunk(kMiB)};
  constexpr std::size_t kClients = 265;
  std::vector<Child> clients;
  for (std::size_t count = 0; count < kClients; ++count) {
    clients.push_back(sleeper([&] {
      for (SpacesChunk chunk : chunks) spaces_chunk_free(spaces_chunk_alloc(chunk, 16, 0));
    }));
  }
  for (const std::size_t alive : {kClients, kClients - 4, std::size_t{0}}) {
    while (clients.size() > alive) clients.pop_back();
    for (SpacesChunk chunk : chunks) {
      spaces_chunk_reap(chunk);
      EXPECT_EQ(count_clients(chunk), alive + 1);
    }
  }
  for (SpacesChunk chunk : chunks) spaces_chunk_destroy(chunk);
}

TEST(DeadClients, LeasesAreReapedBeforeTheFootprintGrowsMuch) {
  const ScratchPath path;
  for (SpacesChunk chunk : {open_or_create(unique_name(), 0, kGiB), path.open_chunk(kGiB)}) {
    for (const std::size_t size : {2 * kMiB, 1000 * std::size_t{1}}) {
      for (int worker = 0; worker < 40; ++worker) {
        sleeper([&] {
          for (std::size_t total = 0; total < 2 * kMiB; total += size) lease(chunk, size);
        }).kill();
      }
      EXPECT_LT(spaces_chunk_size(chunk), 24 * kMiB);
    }
    spaces_chunk_destroy(chunk);
  }
}

TEST(DeadClients, AreFoundByAFullFileChunk) {
  const ScratchPath path;
  SpacesChunk chunk = path.open_chunk(4 * kMiB);
  Child holder = sleeper([&] { lease(chunk, kMiB); });
  fill(chunk, kMiB);
  holder.kill();
  EXPECT_TRUE(eventually([&] { return spaces_chunk_alloc(chunk, kMiB, 0) != nullptr; }));
  spaces_chunk_destroy(chunk);
}

}  // namespace
}  // namespace spaces::test
