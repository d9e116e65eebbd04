#include <grp.h>
#include <sys/personality.h>
#include <sys/sem.h>
#include <sys/shm.h>

#include "cli/spacesctl.hpp"
#include "support/limits.hpp"

namespace spaces::test {
namespace {

using testing::AllOf;

// Each test runs in IPC and mount namespaces of its own, so the limits and files that it changes are not the machine's.
class DoctorAsRoot : public testing::Test {
 protected:
  static constexpr uid_t kUser = 4321;

  static void isolated(const std::function<void()>& body) {
    EXPECT_TRUE(Child([&] {
                  if (unshare(CLONE_NEWIPC | CLONE_NEWNS) != 0) return leave_out("IPC and mount namespaces");
                  ASSERT_EQ(mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr), 0);
                  body();
                }).succeeded());
  }

  static void write(const std::filesystem::path& file, const std::string& text) {
    std::filesystem::create_directories(file.parent_path());
    ASSERT_TRUE(std::ofstream(file) << text << std::flush) << file;
  }

  static void become_user() {
    if (setgroups(0, nullptr) != 0 || setgid(kUser) != 0 || setuid(kUser) != 0) _exit(99);
  }

  // Returns the findings of one check, as lines of "level: message". The exit status must agree with the findings.
  std::string findings(const std::string& check, Words words = {}, const std::function<void()>& prepare = {}) const {
    words.insert(words.begin(), {program_, "doctor", "--json"});
    const Outcome outcome = run_program(words, prepare);
    if (!Json::accept(outcome.out)) return "no JSON: " + outcome.err;
    const Json report = Json::parse(outcome.out);
    std::string lines;
    for (const Json& finding : report.at("findings")) {
      if (finding.at("check") != check) continue;
      lines += finding.at("level").get<std::string>() + ": " + finding.at("message").get<std::string>() + "\n";
    }
    const bool has_failure = entry_with(report.at("findings"), "level", "failure") != nullptr;
    EXPECT_EQ(report.at("ok"), !has_failure);
    EXPECT_EQ(outcome.status, has_failure ? 1 : 0);
    return lines;
  }

  Words with_config(const std::string& text) const {
    write(folder_ / "spacesd.toml", text);
    return {"--config", folder_ / "spacesd.toml"};
  }

  // Other users may be unable to reach the build's folder.
  void SetUp() override { std::filesystem::copy_file(SPACESCTL, program_); }

  const ScratchFolder folder_;
  const std::string program_ = folder_ / "spacesctl";
};

TEST(Doctor, PrintsEveryCheckAndASummary) {
  const std::string text = spacesctl({"doctor"}).out;
  for (const char* check : {"kernel", "chunks", "segments", "semaphores", "rlimits", "namespaces", "proc", "logind"}) {
    EXPECT_THAT(text, testing::ContainsRegex(std::string("(ok|warning|failure) +") + check + " +[^ ]"));
  }
  EXPECT_THAT(lines_of(text).back(), testing::MatchesRegex("[0-9]+ failures?, [0-9]+ warnings?"));
  EXPECT_TRUE(fails({"doctor", "--user", "root"}, 2, "needs --config"));
}

TEST_F(DoctorAsRoot, PassesAConfigThatCanBeProvisionedAndChangesNothing) {
  isolated([&] {
    text_of({"create", "old", "--ceiling", "1M"});
    const Json before = json_of({"list"});
    const Words config = with_config("[chunk.old]\nceiling = '8M'\n[chunk.new]\nceiling = '2M'\nowner = 'nobody'");
    EXPECT_EQ(findings("config", config),
              "ok: chunk \"new\": to be created, with a size of 40 MiB\n"
              "ok: chunk \"old\": to be adopted, with a size of 20 MiB\n");
    EXPECT_EQ(spacesctl({"doctor", config[0], config[1]}).status, 0);
    EXPECT_EQ(json_of({"list"}), before);
  });
}

TEST_F(DoctorAsRoot, NamesAKernelThatIsTooOld) {
  EXPECT_THAT(findings("kernel"), HasSubstr("ok: Linux"));
  EXPECT_THAT(findings("kernel", {}, [] { personality(UNAME26); }), HasSubstr("failure: this is Linux 2.6"));
}

TEST_F(DoctorAsRoot, AgreesWithTheKernelAboutTheLimitsOnSegments) {
  // Each limit is set just too low for a chunk of 20 MiB, and then just high enough.
  for (const auto& [limit, enough] : {std::pair("shmmax", 20 * kMiB), {"shmall", 20 * kMiB / 4096}, {"shmmni", 1}}) {
    isolated([&, name = std::string(limit), enough = enough] {
      const Words config = with_config("[chunk.a]\nceiling = '1M'");
      write("/proc/sys/kernel/" + name, std::to_string(enough - 1));
      EXPECT_THAT(findings("segments", config), HasSubstr("failure: kernel." + name));
      EXPECT_TRUE(fails({"create", "a", "--ceiling", "1M"}, 1, name));
      write("/proc/sys/kernel/" + name, std::to_string(enough));
      EXPECT_THAT(findings("segments", config), Not(HasSubstr("failure")));
      text_of({"create", "a", "--ceiling", "1M"});
      EXPECT_THAT(findings("segments", config), Not(HasSubstr("failure")));
    });
  }
  isolated([&] {
    write("/proc/sys/kernel/shm_rmid_forced", "1");
    EXPECT_THAT(findings("segments"), HasSubstr("failure: kernel.shm_rmid_forced"));
  });
}

TEST_F(DoctorAsRoot, CountsTheSemaphoresOfEachNewChunkAndItsAdviceIsEnough) {
  isolated([&] {
    const Words config = with_config("[chunk.a]\nceiling = '1M'\n[chunk.b]\nceiling = '1M'");
    ASSERT_GE(semget(IPC_PRIVATE, 10, 0600), 0);
    for (const char* limits : {"250 8362 32 3", "4176 8361 32 3", "4176 8362 32 2"}) {
      write("/proc/sys/kernel/sem", limits);
      EXPECT_THAT(findings("semaphores", config), AllOf(HasSubstr("warning"), HasSubstr("sem=\"4176 8362 32 3\"")));
    }
    write("/proc/sys/kernel/sem", "4176 8362 32 3");
    EXPECT_THAT(findings("semaphores", config), HasSubstr("ok: 1 of 3 sets"));
  });
}

TEST_F(DoctorAsRoot, NamesTheResourceLimitsThatAConfigExceeds) {
  isolated([&] {
    const Words config = with_config("[chunk.a]\nceiling = '1G'\nlock_memory = true");
    const auto as_user_who_may_lock_little = [] {
      with_limit(RLIMIT_MEMLOCK, 64 * kKiB)();
      become_user();
    };
    EXPECT_THAT(findings("config", config, as_user_who_may_lock_little),
                HasSubstr("failure: lock_memory counts the whole 20 GiB"));
    EXPECT_THAT(findings("config", config, with_limit(RLIMIT_NOFILE, 9)), HasSubstr("failure: spacesd needs 10"));
    EXPECT_THAT(findings("rlimits", {}, with_limit(RLIMIT_FSIZE, kMiB)), HasSubstr("warning: RLIMIT_FSIZE is 1 MiB"));
#if !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)
    EXPECT_THAT(findings("rlimits", config, with_limit(RLIMIT_AS, kGiB)), HasSubstr("failure: RLIMIT_AS is 1 GiB"));
#endif
  });
}

TEST_F(DoctorAsRoot, NamesWhatStopsEachChunkOfAConfig) {
  isolated([&] {
    text_of({"create", "theirs", "--ceiling", "1M", "--owner", "nobody"});
    text_of({"create", "small", "--size", "2M", "--key", "0x77"});
    ASSERT_GE(shmget(0x88, kMiB, IPC_CREAT | 0600), 0);
    const std::vector<std::pair<std::string, std::string>> cases{
        {"[chunk.a]\nceling = '1M'", "spacesd.toml:2: chunk.a.celing: unknown key"},
        {"[chunk.a]\nceiling = '1M'\nowner = 'no-such-user'", R"(failure: chunk "a": its owner "no-such-user" is not)"},
        {"[chunk.a]\nceiling = '1M'\ngroup = 'no-such-group'", "is not a group"},
        {"[chunk.a]\nceiling = '1M'\nkey = 0x77", R"(is taken by the chunk "small")"},
        {"[chunk.a]\nceiling = '1M'\nkey = 0x88", "not a Spaces chunk"},
        {"[chunk.theirs]\nceiling = '1M'", "give doctor --user nobody"},
        {"[chunk.small]\nceiling = '3M'\nkey = 0x77", R"(warning: chunk "small": the ceiling is above)"},
        {"[chunk.small]\nsize = '3M'\nkey = 0x77", "its size is 2 MiB, not 3 MiB"},
        {"[chunk.a]\nceiling = '4T'\nhuge_pages = true", "failure: the new chunks need 2097152 huge pages"},
        {"[chunk.a]\nceiling = '4T'\nprefault = true", "failure: prefault takes 4 TiB"},
        {"[chunk.a]\nceiling = '4T'", "warning: the ceilings add up to 4 TiB"},
        {"[chunk]\na.size = '4T'\nb.size = '4T'\nc.size = '4T'\nd.size = '4T'\ne.size = '4T'", "no free address"},
    };
    for (const auto& [text, finding] : cases) EXPECT_THAT(findings("config", with_config(text)), HasSubstr(finding));

    Words for_nobody = with_config("[chunk.theirs]\nceiling = '1M'");
    for_nobody.insert(for_nobody.end(), {"--user", "nobody"});
    EXPECT_THAT(findings("config", for_nobody), HasSubstr(R"(ok: chunk "theirs": to be adopted)"));
    EXPECT_THAT(findings("config", with_config("[chunk.a]\nceiling = '1M'\nowner = 'nobody'"), become_user),
                HasSubstr("cannot become the owner"));
    EXPECT_THAT(findings("config", with_config("[chunk.a]\nceiling = '2M'\nhuge_pages = true"), become_user),
                HasSubstr("may not use huge pages"));
  });
}

TEST_F(DoctorAsRoot, SaysWhichChunksThisUserMayNotUse) {
  isolated([&] {
    text_of({"create", "ours", "--ceiling", "1M", "--group", std::to_string(kUser), "--mode", "660"});
    EXPECT_EQ(findings("chunks", {}, become_user), "ok: you may read and write 1 chunk\n");
    text_of({"create", "closed", "--ceiling", "1M", "--key", "0x77"});
    text_of({"create", "readable", "--ceiling", "1M", "--mode", "644"});
    text_of({"create", "open", "--ceiling", "1M", "--mode", "666"});
    EXPECT_THAT(findings("chunks", {}, become_user),
                AllOf(HasSubstr("(key 0x00000077), which belongs to root:root with mode 0600"),
                      HasSubstr(R"("readable": you may read it but not)"), HasSubstr(R"("open": every user may write)"),
                      Not(HasSubstr("ours"))));
  });
}

TEST_F(DoctorAsRoot, FindsChunksThatOverlapOrCannotBeOpened) {
  isolated([&] {
    const TestChunk chunk(kMiB);
    text_of({"dump", chunk.name(), folder_ / "dump"});
    text_of({"restore", folder_ / "dump", "copy"});
    EXPECT_THAT(findings("chunks"), HasSubstr("overlap in address"));
    chunk.tables().header().identity.version += 100;
    EXPECT_THAT(findings("chunks"), AllOf(HasSubstr("failure: "), HasSubstr("format version")));
    chunk.tables().header().identity.version -= 100;
  });
}

TEST_F(DoctorAsRoot, AnotherPidNamespaceIsNoFaultAndAMissingProcIsAWarning) {
  isolated([&] {
    EXPECT_THAT(findings("namespaces"), HasSubstr("warning: this is not the host's IPC namespace"));
    text_of({"create", "a", "--ceiling", "1M"});
    EXPECT_TRUE(in_pid_namespace([&] {
      EXPECT_THAT(findings("namespaces"),
                  AllOf(HasSubstr("ok: this is not the host's PID"), Not(HasSubstr("warning"))));
      EXPECT_THAT(findings("chunks") + findings("proc"), AllOf(Not(HasSubstr("warning")), Not(HasSubstr("failure"))));
      ASSERT_EQ(mount("proc", "/proc", "proc", MS_REMOUNT, "hidepid=2"), 0);
      EXPECT_THAT(findings("proc", {}, become_user), HasSubstr("warning: /proc hides"));
    }));
#if !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)  // the sanitizers need /proc
    ASSERT_EQ(mount("none", "/proc", "tmpfs", 0, nullptr), 0);
    EXPECT_THAT(findings("proc"), HasSubstr("warning: /proc is missing"));
#endif
  });
}

TEST_F(DoctorAsRoot, ReadsRemoveIpcAsLogindDoes) {
  isolated([&] {
    for (const char* folder : {"/run", "/var/lib", "/etc/systemd", "/usr/lib/systemd", "/usr/local/lib/systemd"}) {
      if (!std::filesystem::exists(folder)) continue;
      ASSERT_EQ(mount("none", folder, "tmpfs", 0, nullptr), 0);
    }
    if (!std::filesystem::exists("/etc/systemd")) return leave_out("/etc/systemd");
    text_of({"create", "a", "--ceiling", "1M", "--owner", "999"});
    EXPECT_THAT(findings("logind"), HasSubstr("ok: systemd does not run here"));
    std::filesystem::create_directories("/run/systemd/system");
    EXPECT_THAT(findings("logind"), HasSubstr("ok: RemoveIPC is on by default"));
    text_of({"create", "b", "--ceiling", "1M", "--owner", "nobody"});
    EXPECT_THAT(findings("logind"), HasSubstr("warning: RemoveIPC is on by default, so when nobody logs out"));

    write("/etc/systemd/logind.conf",
          "[Login]\n RemoveIPC = No\n#RemoveIPC=yes\nRemoveIPC=maybe\n[X]\nRemoveIPC=yes\n");
    EXPECT_EQ(findings("logind"), "ok: RemoveIPC is off in /etc/systemd/logind.conf\n");
    write("/run/systemd/logind.conf.d/50-a.conf", "[Login]\nRemoveIPC=yes\n");
    write("/etc/systemd/logind.conf.d/10-a.conf", "[Login]\nRemoveIPC=0\n");
    write("/etc/systemd/logind.conf.d/90-a.conf.bak", "[Login]\nRemoveIPC=0\n");
    EXPECT_THAT(findings("logind"), HasSubstr("warning: RemoveIPC is on in /run/systemd/logind.conf.d/50-a.conf"));
    write("/var/lib/systemd/linger/nobody", "");
    EXPECT_THAT(findings("logind"), HasSubstr("ok: RemoveIPC is on"));
    std::filesystem::create_symlink("/dev/null", "/etc/systemd/logind.conf.d/50-a.conf");
    EXPECT_EQ(findings("logind"), "ok: RemoveIPC is off in /etc/systemd/logind.conf.d/10-a.conf\n");
  });
}

}  // namespace
}  // namespace spaces::test
