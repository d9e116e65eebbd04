// Creating, finding and attaching, when other processes, programs and the machine's limits get in the way.
#include <grp.h>
#include <sys/shm.h>

#include <fstream>
#include <unordered_map>

#include "region/chunk_checks.hpp"
#include "support/isolation.hpp"
#include "support/needs.hpp"

namespace spaces::test {
namespace {

// A persistent chunk that this process has not attached.
class DetachedChunk {
 public:
  DetachedChunk() : chunk_(kMiB, SPACES_CHUNK_PERSIST), address_(chunk_.tables().bytes().data()) {
    spaces_chunk_set_root(chunk_, "root", nullptr, spaces_chunk_alloc(chunk_, 64, 0));
    spaces_chunk_destroy(chunk_);
  }

  [[nodiscard]] SpacesChunk open(unsigned flags = 0) const { return open_or_create(chunk_.name(), flags, 0); }
  [[nodiscard]] std::byte* address() const { return address_; }

  void edit(const std::function<void(region::Header&)>& change) const {
    void* const bytes = shmat(static_cast<int>(chunk_.segment()), nullptr, 0);
    change(*static_cast<region::Header*>(bytes));
    shmdt(bytes);
  }

 private:
  TestChunk chunk_;
  std::byte* address_;
};

TEST(Creating, ADeadCreatorsSegmentIsNamedByAttachAndReplacedByCreate) {
  const int key = unique_key();
  Child creator = sleeper([&] { EXPECT_TRUE(shm::create_segment(shm::Key{key}, kMiB, shm::PageKind::kNormal)); });
  EXPECT_EQ(spaces_chunk_create_shared(as_name(key), kMiB, 0), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_EXISTS));
  creator.kill();
  EXPECT_EQ(spaces_chunk_attach_shared(nullptr, as_name(key)), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_NOT_FOUND, {"never finished", std::to_string(creator.pid())}));
  EXPECT_TRUE(spaces_chunk_destroy(spaces_chunk_create_shared(as_name(key), kMiB, 0)));
}

TEST(Creating, ManyWhoOpenOneNameAtOnceGetOneChunk) {
  constexpr int kOpeners = 8;
  for (int round = 0; round < 10; ++round) {
    const std::string name = unique_name();
    EXPECT_TRUE(all_at_once(kOpeners, [&](int) {
      SpacesChunk chunk = open_or_create(name, SPACES_CHUNK_PERSIST);
      ASSERT_NE(spaces_chunk_alloc(chunk, 64, 0), nullptr) << spaces_last_error_message();
    }));
    SpacesChunk chunk = spaces_chunk_open(name.c_str(), nullptr);
    EXPECT_EQ(spaces_chunk_count(chunk), kOpeners);
    spaces_chunk_destroy(chunk);
    EXPECT_TRUE(spaces_chunk_remove(name.c_str()));
  }
}

TEST(Creating, AnotherProgramsSegmentIsNamedAndLeftAlone) {
  for (const std::size_t size : {std::size_t{1}, kMiB}) {
    const std::string name = unique_name();
    const int key = spaces_key(name.c_str());
    // Empty, and its creator is dead: only the mode tells it from an unfinished chunk.
    ASSERT_TRUE(Child([&] { EXPECT_GE(shmget(key, size, IPC_CREAT | 0600), 0); }).succeeded());
    const int id = shmget(key, 0, 0);
    EXPECT_EQ(open_or_create(name), nullptr);
    EXPECT_TRUE(failed_with(SPACES_ERR_INCOMPATIBLE, {"another program"}));
    EXPECT_EQ(spaces_chunk_create_shared(as_name(key), kMiB, 0), nullptr);
    EXPECT_FALSE(spaces_chunk_remove(name.c_str()));
    ASSERT_EQ(shmget(key, 0, 0), id);
    const auto* const bytes = static_cast<const char*>(shmat(id, nullptr, SHM_RDONLY));
    EXPECT_EQ(std::string_view(bytes, size).find_first_not_of('\0'), std::string_view::npos);
    shmdt(bytes);
    shmctl(id, IPC_RMID, nullptr);
  }
}

TEST(Creating, OfTwoNamesThatHashAlikeTheSecondIsRefused) {
  std::unordered_map<shm::Key, std::string> seen;
  std::string second = unique_name();
  while (seen.emplace(shm::key_for_name(second), second).second)
    second = std::to_string(std::hash<std::string>()(second));
  const std::string first = seen[shm::key_for_name(second)];
  SpacesChunk chunk = open_or_create(first);
  ASSERT_NE(chunk, nullptr);
  EXPECT_EQ(open_or_create(second), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_EXISTS, {first, second}));
  EXPECT_FALSE(spaces_chunk_remove(second.c_str()));
  EXPECT_TRUE(is_sound(chunk));
  spaces_chunk_destroy(chunk);
}

TEST(Creating, NamesTheSysctlThatIsTooLowAndItsValue) {
  constexpr int kForbidden = 77;
  for (const auto& limit : {std::pair{"shmmax", "65536"}, {"shmall", "17"}, {"shmmni", "0"}}) {
    Child child([&] {
      if (unshare(CLONE_NEWIPC) != 0) _exit(kForbidden);
      if (!(std::ofstream(std::string("/proc/sys/kernel/") + limit.first) << limit.second << std::flush))
        _exit(kForbidden);
      EXPECT_EQ(open_or_create(unique_name()), nullptr);
      EXPECT_TRUE(failed_with(SPACES_ERR_LIMIT, {std::string("kernel.") + limit.first + " is " + limit.second}));
    });
    if (WEXITSTATUS(child.wait()) == kForbidden) return leave_out("the right to set sysctls in an IPC namespace");
    EXPECT_TRUE(child.succeeded());
  }
}

TEST(Attaching, RacesWithTheLastDetachToAChunkThatOthersFindOrToNone) {
  const std::string name = unique_name();
  EXPECT_TRUE(all_at_once(4, [&](int number) {
    const bool creates = number % 2 == 0;
    for (int turn = 0; turn < 400; ++turn) {
      SpacesChunk chunk = open_or_create(name, 0, creates ? kMiB : 0);
      if (chunk == nullptr) {
        ASSERT_TRUE(failed_with(SPACES_ERR_NOT_FOUND) && !creates) << spaces_last_error_message();
        continue;
      }
      // A process gets the same handle only for the same segment.
      if (turn % 8 == 0) sched_yield();
      ASSERT_EQ(spaces_chunk_open(name.c_str(), nullptr), chunk) << spaces_last_error_message();
      spaces_chunk_destroy(chunk);
      spaces_chunk_destroy(chunk);
    }
  }));
  EXPECT_FALSE(shm::find_segment(shm::key_for_name(name))) << "last clients who left together left the segment";
}

TEST(Attaching, ADeadClientDoesNotKeepAChunk) {
  const TestChunk chunk;
  sleeper([&] { lease(chunk); }).kill();
  spaces_chunk_destroy(chunk);
  EXPECT_FALSE(shm::segment_status(chunk.segment()));
}

TEST(Attaching, NamesAnAddressThatIsTakenAndMapsNothingOverIt) {
  const DetachedChunk chunk;
  void* const squatter = mmap(chunk.address() + 64 * kKiB, 4096, PROT_READ | PROT_WRITE,
                              MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0);
  ASSERT_NE(squatter, MAP_FAILED);
  *static_cast<int*>(squatter) = 42;
  EXPECT_EQ(chunk.open(), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_ADDRESS_TAKEN,
                          {testing::PrintToString(static_cast<void*>(chunk.address())), "SPACES_CHUNK_RELOCATABLE"}));
  SpacesChunk moved = chunk.open(SPACES_CHUNK_RELOCATABLE);
  EXPECT_TRUE(is_live(spaces_chunk_get_root(moved, "root")));
  spaces_chunk_destroy(moved);
  EXPECT_EQ(*static_cast<int*>(squatter), 42);
  munmap(squatter, 4096);
}

TEST(Attaching, RefusesAnotherFormatAndNamesBoth) {
  const DetachedChunk chunk;
  chunk.edit([](region::Header& header) { header.identity.version = 77; });
  EXPECT_EQ(chunk.open(), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_INCOMPATIBLE, {"version 77", "versions 1 and 2"}));
  chunk.edit([](region::Header& header) {
    header.identity.version = region::kLatestFormat;
    header.identity.features = 0x40000000;
  });
  EXPECT_EQ(chunk.open(), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_INCOMPATIBLE, {"features 0x40000000", "newer release"}));
  chunk.edit([](region::Header& header) { header.identity.pointer_bits = 32; });
  EXPECT_EQ(chunk.open(), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_INCOMPATIBLE, {"32-bit", "64-bit"}));
}

TEST(Attaching, RefusesAMutexThatALivingProcessOnlySeemsToHold) {
  const DetachedChunk chunk;
  const Shared<shm::RobustMutex> elsewhere;
  elsewhere->initialize();
  Child holder = sleeper([&] { elsewhere->lock(); });
  chunk.edit([&](region::Header& header) {
    std::memcpy(static_cast<void*>(&header.mutex), &*elsewhere, sizeof header.mutex);
  });
  EXPECT_EQ(chunk.open(), nullptr);
  EXPECT_TRUE(failed_with(SPACES_ERR_CORRUPT, {"mutex"}));
}

TEST(Attaching, WithoutPermissionNamesTheOwnerAndTheMode) {
  if (!is_real_root()) return leave_out("root, to become another user");
  for (const auto& mode : {std::pair{0600U, "0600"}, {0644U, "0644"}}) {
    const TestChunk chunk(kMiB);
    ASSERT_TRUE(shm::finish_segment(chunk.segment(), {0, 0, mode.first}));
    Child stranger([&] {
      spaces_chunk_destroy(chunk);
      ASSERT_TRUE(setgroups(0, nullptr) == 0 && setgid(65534) == 0 && setuid(65534) == 0);
      EXPECT_EQ(open_or_create(chunk.name()), nullptr);
      EXPECT_TRUE(failed_with(SPACES_ERR_PERMISSION, {"root:root", mode.second}));
    });
    EXPECT_TRUE(stranger.succeeded());
  }
}

TEST(PidNamespaces, NewcomersWhoStartTogetherTakeOverAChunkThatNobodyHasAttached) {
  constexpr int kNewcomers = 6;
  const DetachedChunk chunk;
  sleeper([&] { spaces_chunk_lock(chunk.open()); }).kill();
  EXPECT_TRUE(in_pid_namespace([&] { EXPECT_TRUE(all_at_once(kNewcomers, [&](int) { lease(chunk.open()); })); }));
  SpacesChunk back = chunk.open();
  EXPECT_EQ(spaces_chunk_lock(back), SPACES_LOCK_RECOVERED);
  EXPECT_EQ(spaces_chunk_reap(back), kNewcomers);
  EXPECT_TRUE(is_live(spaces_chunk_get_root(back, "root")));
  EXPECT_EQ(static_cast<region::Header*>(spaces_chunk_base(back))->identity.version, region::kFirstFormat);
  spaces_chunk_destroy(back);
}

}  // namespace
}  // namespace spaces::test
