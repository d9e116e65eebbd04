// `spacesctl run`, and the other ways to turn the debug heap on.
#include "debug/reports.hpp"

namespace spaces::test {
namespace {

Outcome ctl_run(const Words& words) { return run_program(Words{SPACESCTL, "run"} + words); }

TEST(Run, PassesOnArgumentsStatusAndSignals) {
  const Outcome outcome = ctl_run({"--", "sh", "-c", "echo \"$0\" \"$1\"; exit 7", "--debug", "[a,b]"});
  EXPECT_EQ(outcome.status, 7);
  EXPECT_EQ(outcome.out, "--debug [a,b]\n");
  EXPECT_EQ(ctl_run({"--debug", "--", "sh", "-c", "kill -SEGV $$"}).status, kFaulted);

  Program sleeper({SPACESCTL, "run", "--debug", "--", "sh", "-c", "echo up; exec sleep 60"});
  ASSERT_TRUE(eventually([&] { return !sleeper.out().empty(); }));
  kill(sleeper.pid(), SIGTERM);
  EXPECT_EQ(sleeper.finish().status, 128 + SIGTERM);
}

TEST(Run, TakesNoOptionAfterTheProgramsName) {
  const Outcome echoed = ctl_run({"echo", "[a,b]", "[c]", "--stats", "-h", "--", "d"});
  EXPECT_EQ(echoed.status, 0) << echoed.err;
  EXPECT_EQ(echoed.out, "[a,b] [c] --stats -h -- d\n");
  const Outcome limited = ctl_run({"--limit", "64M", "sh", "-c", "echo $SPACES_HEAP_LIMIT"});
  EXPECT_EQ(limited.status, 0) << limited.err;
  EXPECT_EQ(limited.out, "67108864\n");
}

TEST(Run, PrintsStatistics) {
  EXPECT_THAT(ctl_run({"--stats", "--", buggy("mismatch")}).err, testing::HasSubstr("malloc statistics"));
  EXPECT_THAT(
      ctl_run({"--stats", "--debug", "--", buggy("stress"), "fill"}).err,
      testing::ContainsRegex("19 allocations, 0 frees; requested 19922944 bytes .* resident 20000768, overhead"));
}

TEST(Run, LimitsTheHeap) {
  EXPECT_EQ(ctl_run({"--", buggy("stress"), "fill"}).status, 0);
  EXPECT_THAT(ctl_run({"--limit", "8M", "--", buggy("stress"), "fill"}).status,
              testing::AllOf(testing::Gt(4), testing::Le(8)));
  EXPECT_EQ(ctl_run({"--limit", "8M", "--debug", "--", buggy("stress"), "fill"}).status, 8);
}

TEST(Run, FailsTheNthAllocation) { EXPECT_EQ(ctl_run({"--fail-at", "5", "--", buggy("stress"), "fill"}).status, 5); }

TEST(Run, RefusesWhatItCannotDo) {
  for (const auto& [words, status, cause] : {std::tuple{Words{"--debug"}, 2, "COMMAND... is missing"},
                                             {{"--limit", "lots", "--", "true"}, 2, "--limit"},
                                             {{"--depth", "33", "--", "true"}, 2, "1 to 32"},
                                             {{"--guard-pages", "under", "--", "true"}, 2, "after, before or exact"},
                                             {{"--", "/no/such/program"}, 127, "No such file"},
                                             {{"--", SOURCES}, 126, "Permission denied"},
                                             {{"--", "/sbin/ldconfig", "--version"}, 1, "statically linked"}}) {
    const Outcome outcome = ctl_run(words);
    EXPECT_EQ(outcome.status, status);
    EXPECT_THAT(outcome.err, testing::HasSubstr(cause));
  }
}

TEST(Run, FindsTheLibraryBesideItselfEvenWithASpaceInThePath) {
  const Folder prefix;
  const std::filesystem::path bin = prefix.path / "bin";
  std::filesystem::create_directories(bin);
  std::filesystem::copy(SPACESCTL, bin);
  const Words command{bin / "spacesctl", "run", "--debug", "--", buggy("double_free")};
  EXPECT_THAT(run_program(command).err, testing::HasSubstr("cannot find libspaces_malloc.so"));

  std::filesystem::create_directories(bin / BIN_TO_LIB);
  std::filesystem::copy(MALLOC_LIBRARY, bin / BIN_TO_LIB);
  EXPECT_THAT(run_program(command).err, testing::HasSubstr("spaces: double free"));
}

TEST(Environment, TurnsItOnInAProgramThatLinksTheArchiveWhole) {
  const Folder folder;
  const std::string program = folder.path / "leak";
  const std::string source = SOURCES "/leak.c";
  const Outcome built = run_program(
      {"gcc", "-g", source, "-o", program, "-Wl,--whole-archive", ARCHIVE, "-Wl,--no-whole-archive", "-lpthread"});
  ASSERT_EQ(built.status, 0) << built.err;
  expect_clean(run_program({program}));
  const Outcome outcome = run_program({"env", "SPACES_DEBUG=1", program});
  EXPECT_EQ(outcome.status, kReported);
  EXPECT_THAT(stacks_of(outcome.err), testing::Contains("allocated " + line_of("leak.c", "large"))) << outcome.err;
}

}  // namespace
}  // namespace spaces::test
