#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/shm.h>
#include <sys/syscall.h>

#include "daemon/fixture.hpp"

namespace spaces::test {
namespace {

using Provision = DaemonTest;

void create_persistent(const std::string& name, unsigned mode = 0) {
  const SpacesOpenOptions options{
      .structSize = sizeof options, .size = 64 * kMiB, .flags = SPACES_CHUNK_PERSIST, .mode = mode};
  EXPECT_TRUE(spaces_chunk_destroy(spaces_chunk_open(name.c_str(), &options)));
}

TEST_F(Provision, ChunksOfTheCommandLineOutliveTheirClientsAndTheDaemon) {
  const std::string other = new_name("=odd");
  start_with({SPACESD, "--chunk", name_ + "=256M", "--chunk", other + "=4096"});
  leave_note(name_);
  stop();
  EXPECT_TRUE(has_note(name_));
  EXPECT_EQ(found(name_).status.size, 256 * kMiB);
  EXPECT_EQ(found(name_).status.ownership.mode, 0600U);
  EXPECT_EQ(found(other).status.size, kMiB);
}

TEST_F(Provision, GivesAChunkItsKeyModeAndCeiling) {
  const int key = unique_key();
  start(table(name_, "ceiling = '8M'\nmode = '640'\nkey = " + std::to_string(key)));
  EXPECT_EQ(found(name_).status.key, shm::Key{key});
  EXPECT_EQ(found(name_).status.ownership.mode, 0640U);
  SpacesChunk chunk = open(name_);
  EXPECT_NE(spaces_chunk_alloc(chunk, 4 * kMiB, 0), nullptr);
  EXPECT_EQ(spaces_chunk_alloc(chunk, 4 * kMiB, 0), nullptr);
}

TEST_F(Provision, AConfigWithOnlyACeilingGrowsItsChunkOnAReloadOrARestart) {
  const auto with_ceiling = [&](const std::string& size) {
    return "[chunk.'" + name_ + "']\nceiling = '" + size + "'";
  };
  start(with_ceiling("4M"));
  SpacesChunk chunk = open(name_);
  EXPECT_EQ(spaces_chunk_alloc(chunk, 30 * kMiB, 0), nullptr);
  const std::vector<pid_t> workers = children();
  reload(with_ceiling("32M"));
  EXPECT_NE(spaces_chunk_alloc(chunk, 30 * kMiB, 0), nullptr);
  EXPECT_EQ(children(), workers);
  stop();

  start(with_ceiling("64M"));
  EXPECT_NE(spaces_chunk_alloc(chunk, 30 * kMiB, 0), nullptr);
  EXPECT_THAT(log(), AllOf(HasSubstr("adopted"), Not(HasSubstr("differs")), Not(HasSubstr("above the chunk's size"))));
  reload(with_ceiling("1G"));
  EXPECT_THAT(log(), AllOf(HasSubstr("above the chunk's size of 80 MiB"), HasSubstr("spacesctl remove")));
}

TEST_F(Provision, IsNoClientOfItsChunks) {
  start(table(name_));
  SpacesChunkStats stats{.structSize = sizeof stats};
  ASSERT_TRUE(spaces_chunk_stats(open(name_), &stats));
  EXPECT_EQ(stats.clients, 1U);
}

TEST_F(Provision, APrefaultedChunkIsResidentWhenReadyAndStaysSo) {
  start(table(name_, "ceiling = '16M'\nprefault = true"));
  const auto resident = [&] { return shm::resident_bytes(found(name_).status.id).value(); };
  EXPECT_GT(resident(), 15 * kMiB);
  spaces_chunk_free(spaces_chunk_alloc(open(name_), 12 * kMiB, 0));
  wait_for_polls();
  EXPECT_GT(resident(), 15 * kMiB);
  EXPECT_LE(resident(), 16 * kMiB);

  reload(table(name_, "ceiling = '16M'"));
  EXPECT_TRUE(eventually([&] { return resident() < kMiB; }));
}

TEST_F(Provision, PrefaultTakesInTheBlocksThatNobodyHasWritten) {
  create_persistent(name_);
  ASSERT_NE(spaces_chunk_alloc(open(name_), 12 * kMiB, 0), nullptr);
  start(table(name_, "ceiling = '16M'\nprefault = true"));
  EXPECT_GT(shm::resident_bytes(found(name_).status.id).value(), 15 * kMiB);
  EXPECT_EQ(count("cannot prefault"), 0U);
}

TEST_F(Provision, APrefaultThatTheKernelRefusesIsExplained) {
  // The filter answers as a kernel that has no memory left does. A call for no bytes still succeeds.
  start(table(name_, "prefault = true"), [] {
    std::array<sock_filter, 8> filter{{
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_madvise, 0, 5),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, args[1])),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, 0, 3, 0),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, args[2])),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, MADV_POPULATE_WRITE, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | ENOMEM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    }};
    const sock_fprog program{filter.size(), filter.data()};
    prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
    prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program);
  });
  EXPECT_THAT(log(), AllOf(HasSubstr("cannot prefault it: Cannot allocate memory"), HasSubstr("keeping 1 of 1")));
}

TEST_F(Provision, PrefaultFollowsACeilingThatAReloadRaises) {
  start(table(name_, "ceiling = '4M'\nprefault = true"));
  reload(table(name_, "ceiling = '16M'\nprefault = true"));
  const std::size_t resident = shm::resident_bytes(found(name_).status.id).value();
  EXPECT_GT(resident, 15 * kMiB);
  EXPECT_LE(resident, 16 * kMiB);
}

TEST_F(Provision, PrefaultStopsAtTheConfigsCeilingWhenSomebodyHasLiftedIt) {
  start(table(name_, "ceiling = '8M'\nprefault = true"));
  admin_handle(name_).set_ceiling(0);
  kill(children().at(0), SIGKILL);
  ASSERT_TRUE(logs("adopted"));
  wait_for_polls();
  EXPECT_EQ(ceiling_of(name_), 0U);
  EXPECT_LE(shm::resident_bytes(found(name_).status.id).value(), 8 * kMiB);
  EXPECT_EQ(count("cannot prefault"), 0U);
}

TEST_F(Provision, APrefaultedChunkShrinksToACeilingThatIsLowered) {
  start(table(name_, "ceiling = '16M'\nprefault = true"));
  const auto resident = [&] { return shm::resident_bytes(found(name_).status.id).value(); };
  admin_handle(name_).set_ceiling(4 * kMiB);
  EXPECT_TRUE(eventually([&] { return resident() <= 4 * kMiB; }));
  wait_for_polls();
  EXPECT_GT(resident(), 3 * kMiB);
}

TEST_F(Provision, AFloorThatAClientSetStands) {
  create_persistent(name_);
  spaces_chunk_set_floor(open(name_), 8 * kMiB);
  start(table(name_));
  EXPECT_EQ(admin_handle(name_).tables().header().floor.load(), 8 * kMiB);
}

TEST_F(Provision, ACeilingThatLacksItsUnitIsRefusedByHandAsInTheConfig) {
  start(table(name_, "ceiling = '8M'"));
  const Outcome set = run_program({SPACESCTL, "ceiling", name_, "150"});
  EXPECT_EQ(set.status, 2);
  EXPECT_THAT(set.err, HasSubstr("would mean 150 bytes"));
  EXPECT_EQ(ceiling_of(name_), 8 * kMiB);
  for (const std::size_t ceiling : {4096U, 0U}) {
    EXPECT_EQ(run_program({SPACESCTL, "ceiling", name_, std::to_string(ceiling)}).status, 0);
    EXPECT_EQ(ceiling_of(name_), ceiling);
  }

  const std::string other = new_name();
  const Outcome create = run_program({SPACESCTL, "create", other, "--size", "8M", "--ceiling", "4095"});
  EXPECT_EQ(create.status, 2);
  EXPECT_THAT(create.err, HasSubstr("would mean 4095 bytes"));
  EXPECT_FALSE(shm::find_segment(shm::key_for_name(other)));
}

TEST_F(Provision, AdoptsAChunkThatWasRestoredWhileItWasStopped) {
  const std::string tables = table(name_, "ceiling = '8M'\nmode = '660'");
  const std::string dump = config_ + ".dump";
  start(tables);
  leave_note(name_);
  EXPECT_EQ(run_program({SPACESCTL, "dump", name_, dump}).status, 0);
  stop();
  EXPECT_EQ(run_program({SPACESCTL, "remove", name_}).status, 0);
  EXPECT_EQ(run_program({SPACESCTL, "restore", dump, "--mode", "660"}).status, 0);
  std::filesystem::remove(dump);
  start(tables);
  EXPECT_THAT(log(), AllOf(HasSubstr("adopted"), HasSubstr("keeping 1 of 1"), Not(HasSubstr("differs"))));
  EXPECT_TRUE(has_note(name_));
}

TEST_F(Provision, LockedMemoryFollowsTheConfig) {
  start(table(name_, "lock_memory = true", "1M"));
  if (rlimit limit{}; getrlimit(RLIMIT_MEMLOCK, &limit) == 0 && limit.rlim_cur < 8 * kMiB && count("0 of 1") != 0) {
    ASSERT_THAT(log(), HasSubstr("ulimit -l"));
    return leave_out("a higher ulimit -l", "the use of locked memory");
  }
  EXPECT_TRUE(found(name_).status.locked);
  reload(table(name_, "", "1M"));
  EXPECT_FALSE(found(name_).status.locked);
  reload(table(name_, "lock_memory = true", "1M"));
  EXPECT_TRUE(found(name_).status.locked);
}

TEST_F(Provision, HugePagesAreUsedOrTheirLackIsExplained) {
  start(table(name_, "huge_pages = true", "2M"));
  if (count("keeping 1 of 1") == 0) {
    ASSERT_THAT(log(), HasSubstr("vm.nr_hugepages"));
    return leave_out("vm.nr_hugepages", "the use of huge pages");
  }
  EXPECT_EQ(found(name_).identity.traits, region::Identity::kHugePages);
  leave_note(name_);
}

TEST_F(Provision, AdoptsAChunkThatDiffersWithItsDataAndSaysWhatToRun) {
  create_persistent(name_);
  leave_note(name_);
  const int id = static_cast<int>(found(name_).status.id);
  start(table(name_, "mode = '660'\nhuge_pages = true\nkey = " + std::to_string(unique_key()), "128M"));
  EXPECT_THAT(log(), AllOf(HasSubstr("its size is 64 MiB, not 128 MiB"), HasSubstr("its key is 0x"),
                           HasSubstr("it has no huge pages"), HasSubstr("spacesctl remove id:" + std::to_string(id)),
                           HasSubstr("keeping 1 of 1")));
  EXPECT_TRUE(has_note(name_));
  EXPECT_EQ(found(name_).status.ownership.mode, 0660U);
}

TEST_F(Provision, AnAdoptedChunkKeepsWhatTheConfigLeavesOut) {
  create_persistent(name_, 0660);
  admin_handle(name_).set_ceiling(8 * kMiB);
  start(table(name_));
  EXPECT_THAT(log(), Not(HasSubstr("differs")));
  EXPECT_EQ(found(name_).status.ownership.mode, 0660U);
  EXPECT_EQ(ceiling_of(name_), 8 * kMiB);
}

TEST_F(Provision, LeavesAnotherProgramsSegmentAloneAndGoesOnOnceItIsGone) {
  const int id = shmget(spaces_key(name_.c_str()), kMiB, IPC_CREAT | IPC_EXCL | 0600);
  auto* const bytes = static_cast<char*>(shmat(id, nullptr, 0));
  std::memset(bytes, 'x', kMiB);
  const std::string other = new_name();
  start(table(name_) + table(other));
  wait_for_polls();
  EXPECT_THAT(log(), AllOf(HasSubstr("not a Spaces chunk"), HasSubstr("ipcrm -m " + std::to_string(id)),
                           HasSubstr("keeping 1 of 2")));
  EXPECT_EQ(count("not kept"), 1U);
  EXPECT_EQ(std::string(bytes, kMiB), std::string(kMiB, 'x'));
  leave_note(other);

  shmdt(bytes);
  shmctl(id, IPC_RMID, nullptr);
  EXPECT_TRUE(logs("created", 2));
}

TEST_F(Provision, DoesNotTakeAChunkOfAnotherNameForItsKey) {
  create_persistent(name_);
  start(table(new_name(), "ceiling = '1M'\nkey = " + std::to_string(spaces_key(name_.c_str()))));
  EXPECT_THAT(log(), AllOf(HasSubstr("is taken by the chunk \"" + name_), HasSubstr("keeping 0 of 1")));
  EXPECT_EQ(ceiling_of(name_), 0U);
}

TEST_F(Provision, ReplacesASegmentWhoseCreatorDiedHalfway) {
  ASSERT_TRUE(Child([&] {
                EXPECT_TRUE(shm::create_segment(shm::key_for_name(name_), kMiB, shm::PageKind::kNormal));
              }).succeeded());
  start(table(name_));
  EXPECT_EQ(found(name_).status.size, 64 * kMiB);
}

TEST_F(Provision, NamesBothVersionsOfAChunkInAnotherFormat) {
  create_persistent(name_);
  admin_handle(name_).tables().header().identity.version = 99;
  start(table(name_));
  EXPECT_THAT(log(),
              AllOf(HasSubstr("format version 99"), HasSubstr("reads versions 1 and 2"), HasSubstr("keeping 0 of 1")));
}

TEST_F(Provision, AnUnknownOwnerCostsOnlyItsChunk) {
  start(table(name_) + table(new_name(), "owner = 'no-such-user-here'"));
  EXPECT_THAT(log(), AllOf(HasSubstr("\"no-such-user-here\" is not a user"), HasSubstr("keeping 1 of 2")));
}

TEST_F(Provision, ASecondDaemonIsRefusedBeforeItTouchesAnything) {
  start(table(name_));
  const std::string other = new_name();
  write_config(table(name_, "ceiling = '1M'") + table(other));
  const Outcome second = run_program({SPACESD, "--config", config_});
  EXPECT_EQ(second.status, 1);
  EXPECT_THAT(second.err, HasSubstr("another spacesd (process " + std::to_string(daemon_->pid())));
  EXPECT_EQ(ceiling_of(name_), 0U);
  EXPECT_FALSE(shm::find_segment(shm::key_for_name(other)));

  const Program on_other_chunks({SPACESD, "--chunk", other + "=1M"});
  EXPECT_TRUE(eventually([&] { return on_other_chunks.err().find("keeping 1 of 1") != std::string::npos; }));
  reload(table(name_) + table(other));
  EXPECT_THAT(log(), AllOf(HasSubstr("not kept: another spacesd"), HasSubstr("keeping 1 of 2")));
}

class OwnersAsRoot : public DaemonTest {
 protected:
  static constexpr uid_t kOwner = 60001;
  static constexpr uid_t kStranger = 60002;
  static constexpr gid_t kGroup = 60003;

  void create_as(uid_t user) {
    ASSERT_TRUE(Child([&] {
                  become(user);
                  create_persistent(name_, 0666);
                }).succeeded());
  }
};

TEST_F(OwnersAsRoot, OnlyAChildWithNoMoreRightsThanTheOwnerMapsAChunk) {
  start(table(name_, "owner = 60001\ngroup = 60003\nmode = '660'"));
  const shm::SegmentStatus status = found(name_).status;
  EXPECT_EQ(status.creator_user, kOwner);
  EXPECT_EQ(status.ownership.user, kOwner);
  EXPECT_EQ(status.ownership.group, kGroup);

  const std::string worker = "/proc/" + std::to_string(children().at(0));
  EXPECT_THAT(contents_of(worker + "/status"),
              AllOf(HasSubstr("Uid:\t60001\t60001\t60001\t60001"), HasSubstr("Gid:\t65534\t65534\t65534\t65534"),
                    testing::ContainsRegex("Groups:\\s*\n"), HasSubstr("CapPrm:\t0000000000000000"),
                    HasSubstr("NoNewPrivs:\t1")));
  EXPECT_THAT(contents_of(worker + "/maps"), HasSubstr("SYSV"));
  EXPECT_THAT(contents_of("/proc/" + std::to_string(daemon_->pid()) + "/maps"), Not(HasSubstr("SYSV")));

  const auto may_open = [&](uid_t user) {
    return Child([&] {
             become(user);
             _exit(spaces_chunk_open(name_.c_str(), nullptr) == nullptr ? 1 : 0);
           })
        .succeeded();
  };
  EXPECT_TRUE(may_open(kGroup));
  EXPECT_FALSE(may_open(65534)) << "the owner's primary group";
  lease_holder(name_, 3).kill();
  EXPECT_TRUE(logs("reaped 3 leased blocks"));
}

TEST_F(OwnersAsRoot, ASegmentOfAnUnexpectedUserIsNeverAdopted) {
  create_as(kStranger);
  start(table(name_, "owner = 60001\nceiling = '1M'"));
  EXPECT_THAT(log(), AllOf(HasSubstr("was made by 60002"), HasSubstr("spacesctl remove id:"), HasSubstr("0 of 1")));

  // Its creator keeps its rights after giving it away.
  ASSERT_TRUE(shm::finish_segment(found(name_).status.id, {kOwner, kOwner, 0600}));
  reload(table(name_, "owner = 60001\nceiling = '1M'"));
  EXPECT_EQ(count("0 of 1"), 2U);
  EXPECT_EQ(ceiling_of(name_), 0U);
}

TEST_F(OwnersAsRoot, AChangeOfOwnerInTheConfigLosesNoData) {
  start(table(name_));
  leave_note(name_);
  reload(table(name_, "owner = 60001"));
  EXPECT_THAT(log(), HasSubstr("is owned by root, and the owner is to be 60001"));
  reload(table(name_));
  EXPECT_THAT(log(), HasSubstr("adopted"));
  EXPECT_TRUE(has_note(name_));
}

TEST_F(OwnersAsRoot, ALockedChunkIsRestoredByAnOwnerWhoMayNotLockIt) {
  const std::string tables = table(name_, "owner = 60001\nlock_memory = true", "1M");
  const std::string dump = config_ + ".dump";
  start(tables);
  leave_note(name_);
  stop();
  EXPECT_EQ(run_program({SPACESCTL, "dump", name_, dump}).status, 0);
  EXPECT_EQ(run_program({SPACESCTL, "remove", name_}).status, 0);
  EXPECT_EQ(chown(dump.c_str(), kOwner, kOwner), 0);
  const int program = ::open(SPACESCTL, O_RDONLY);
  const Outcome restored = run_program({"/proc/self/fd/" + std::to_string(program), "restore", dump}, [] {
    const rlimit nothing{};
    setrlimit(RLIMIT_MEMLOCK, &nothing);
    become(kOwner);
  });
  close(program);
  std::filesystem::remove(dump);
  EXPECT_THAT(restored.err, HasSubstr("may be swapped out"));
  start(tables);
  EXPECT_TRUE(found(name_).status.locked);
  EXPECT_TRUE(has_note(name_));
}

TEST_F(OwnersAsRoot, AnOrdinaryUsersDaemonKeepsItsOwnChunksOnly) {
  write_config(table(name_) + table(new_name(), "owner = 60002"));
  std::filesystem::permissions(config_, std::filesystem::perms{0644});
  // By descriptor, since that user may not be let into the build folder.
  const int program = ::open(SPACESD, O_RDONLY);
  start_with({"/proc/self/fd/" + std::to_string(program), "--config", config_}, [] { become(kOwner); });
  close(program);
  EXPECT_THAT(log(), AllOf(HasSubstr("cannot become the owner, 60002"), HasSubstr("keeping 1 of 2")));
  EXPECT_EQ(found(name_).status.ownership.user, kOwner);
}

}  // namespace
}  // namespace spaces::test
