// Programs with bugs, built with no knowledge of Spaces, whose reports must name the right lines.
#include "reports.hpp"

#include <sys/resource.h>

namespace spaces::test {
namespace {

using testing::ContainsRegex;
using testing::HasSubstr;

TEST(DoubleFree, ShowsThreeStacksWhetherOrNotThePageIsGone) {
  for (const char* size : {"small", "large"}) {
    expect_report(debug({buggy("double_free"), size}),
                  {"double_free.c",
                   kAborted,
                   "double free of the freed (24|100000)-byte block",
                   {{"free", "again"}, {"allocated", "allocated"}, {"freed", "freed"}}});
  }
}

TEST(DoubleFree, OfAReallocatedBlockShowsItsFirstStackAndItsLast) {
  expect_report(debug({buggy("double_free"), "grown"}),
                {"double_free.c",
                 kAborted,
                 "100-byte",
                 {{"free", "again"}, {"allocated", "allocated"}, {"last", "reallocated"}, {"freed", "freed"}}});
}

TEST(DoubleFree, NeedNotEndTheProgramButStillFailsIt) {
  expect_report(debug({buggy("double_free"), "realloc"}, {"--keep-going"}), {"double_free.c",
                                                                             kReported,
                                                                             "double free",
                                                                             {{"realloc", "resized"},
                                                                              {"allocated", "allocated"},
                                                                              {"freed", "freed"},
                                                                              {"free", "again"},
                                                                              {"allocated", "allocated"},
                                                                              {"freed", "freed"}}});
}

TEST(UseAfterFree, FreedBytesAreDdAndTheAddressIsNotReused) {
  EXPECT_EQ(debug({buggy("use_after_free"), "pattern"}).status, 77);
}

TEST(UseAfterFree, AWriteIsFoundAtExitOrWhenItsPageEmpties) {
  for (const auto& [bug, status] : {std::pair{"write", kReported}, {"write_then_churn", kAborted}}) {
    const Outcome outcome = debug({buggy("use_after_free"), bug});
    EXPECT_EQ(outcome.status, status);
    EXPECT_THAT(outcome.err, ContainsRegex("use after free: .* 3 bytes into the freed 40-byte block"));
    EXPECT_THAT(stacks_of(outcome.err), testing::IsSupersetOf({"allocated " + line_of("use_after_free.c", "allocated"),
                                                               "freed " + line_of("use_after_free.c", "freed")}));
  }
}

TEST(UseAfterFree, AReadOfAnEmptyPageFaultsWithTheBlocksTwoStacks) {
  const Expected expected{"use_after_free.c",
                          kFaulted,
                          "use after free: read of .* 8 bytes into the freed",
                          {{"accessed", "read"}, {"allocated", "allocated"}, {"freed", "freed"}}};
  expect_report(debug({buggy("use_after_free"), "large"}), expected);
  expect_report(debug({buggy("use_after_free"), "churn"}), expected);
  expect_report(debug({buggy("use_after_free")}, {"--guard-pages", "--protect"}), expected);
}

TEST(UseAfterFree, StillFaultsOnceTheBlockIsForgotten) {
  expect_report(debug({buggy("use_after_free"), "churn"}, {}, {"SPACES_DEBUG_HISTORY=0"}),
                {"use_after_free.c", kFaulted, "no block is on record", {{"accessed", "read"}}});
}

TEST(UseAfterFree, APointerReadFromAFreedBlockIsNamedAsSuch) {
  expect_report(debug({buggy("use_after_free"), "pointer"}),
                {"use_after_free.c", kFaulted, "0xdd bytes", {{"accessed", "followed"}}});
}

TEST(Overrun, IsFoundAtFree) {
  for (const auto& [size, index, pattern] : {std::tuple{"10", "10", "overrun: .* 0 bytes after the 10-byte"},
                                             {"0", "0", "overrun: .* 0 bytes after the 0-byte"},
                                             {"4080", "4095", "overrun: .* 15 bytes after the 4080-byte"},
                                             {"10", "-1", "underrun: .* 1 byte before the 10-byte"},
                                             {"9000", "-16", "underrun: .* 16 bytes before the 9000-byte"}}) {
    expect_report(debug({buggy("overrun"), size, index}),
                  {"overrun.c", kAborted, pattern, {{"free", "freed"}, {"allocated", "allocated"}}});
  }
}

TEST(Overrun, IntoTheNextBlockIsBlamedOnItsOwn) {
  const Outcome outcome = debug({buggy("overrun"), "16", "16", "40"}, {"--keep-going"});
  EXPECT_THAT(outcome.err, HasSubstr("0 bytes after the 16-byte"));
  EXPECT_THAT(stacks_of(outcome.err),
              testing::ElementsAre(testing::_, "allocated " + line_of("overrun.c", "allocated")));
}

TEST(Overrun, IsFoundAtOnceByAGuardPage) {
  for (const auto& [where, size, index, pattern] :
       {std::tuple{"after", "32", "32", "overrun: write to .* 0 bytes after"},
        {"exact", "10", "10", "overrun: write to .* 0 bytes after"},
        {"before", "10", "-1", "underrun: write to .* 1 byte before"}}) {
    expect_report(debug({buggy("overrun"), size, index}, {"--guard-pages", where}),
                  {"overrun.c", kFaulted, pattern, {{"accessed", "written"}, {"allocated", "allocated"}}});
  }
}

TEST(BadPointer, ShowsTheNearestBlock) {
  for (const auto& [offset, pattern] : {std::pair{"8", "bad pointer: .* 8 bytes into the 100-byte"},
                                        {"-4", "bad pointer: .* 4 bytes before the 100-byte"},
                                        {"1000100", "bad pointer: .* 1000000 bytes after the 100-byte"}}) {
    expect_report(debug({buggy("bad_pointer"), offset}),
                  {"bad_pointer.c", kAborted, pattern, {{"free", "freed"}, {"allocated", "allocated"}}});
  }
  expect_report(debug({buggy("bad_pointer"), "stack"}), {"bad_pointer.c", kAborted, "on a stack", {{"free", "freed"}}});
}

TEST(Mismatch, ShowsBothSides) {
  for (const auto& [bug, call, pattern] : {std::tuple{"free_of_new", "free", "free of .* came from new\n"},
                                           {"realloc_of_new", "realloc", "came from new\n"},
                                           {"delete_of_malloc", "delete", "delete of .* came from malloc"},
                                           {"delete_of_array", "delete", "delete of .* came from new\\[]"},
                                           {"delete_of_objects", "delete", "delete of .* came from new\\[]"},
                                           {"array_delete_of_new", "delete[]", "delete\\[] of .* came from new\n"},
                                           {"size", "delete", "40-byte block .* with a size of 24"},
                                           {"alignment", "delete", "alignment of 128, but .* with 64"},
                                           {"no_alignment", "delete", "alignment of 16, but .* with 64"}}) {
    expect_report(debug({buggy("mismatch"), bug}),
                  {"mismatch.cpp", kAborted, pattern, {{call, bug}, {"allocated", bug}}});
  }
}

TEST(Mismatch, IsNotSeenWhereThereIsNone) {
  expect_clean(debug({buggy("mismatch")}));
  expect_clean(debug({buggy("own_new")}));
}

TEST(Race, ShowsAStackFromEachThread) {
  const Outcome outcome = run_program({buggy("race")});
  EXPECT_EQ(outcome.status, kReported);
  EXPECT_THAT(outcome.err, HasSubstr("data race"));
  EXPECT_THAT(outcome.err, HasSubstr(line_of("race.c", "main")));
  EXPECT_THAT(outcome.err, HasSubstr(line_of("race.c", "other")));
}

constexpr const char* kLost = "definitely lost 5146 bytes in 6 blocks, indirectly lost 216 bytes in 2 blocks";

TEST(Leaks, AreGroupedByStackLargestFirst) {
  for (const char* how : {"main", "thread", "closed", "fork"}) {
    const Outcome outcome = debug({buggy("leak"), how}, {"--children"});
    Words stacks = stacks_of(outcome.err);
    EXPECT_EQ(outcome.status, kReported);
    EXPECT_EQ(outcome.out, "kept\n");
    EXPECT_THAT(outcome.err, testing::AllOf(HasSubstr("leak: 30 bytes in 3 blocks\n"), HasSubstr(kLost)));
    ASSERT_EQ(stacks.size(), 6U) << how << outcome.err;
    int place = 0;
    for (const char* mark : {"large", "tail", "head", "small"}) {
      EXPECT_EQ(stacks[place++], "allocated " + line_of("leak.c", mark));
    }
  }
}

TEST(Leaks, AreNotWhatIsStillReachable) {
  expect_clean(debug({buggy("leak"), "none"}));
  expect_clean(debug({buggy("leak"), "register"}));
}

TEST(Leaks, AreThoseThatValgrindCallsLost) {
  const Outcome outcome = run_program({"valgrind", "--leak-check=summary", buggy("leak")});
  EXPECT_THAT(outcome.err, HasSubstr("definitely lost: 5,146 bytes in 6 blocks"));
  EXPECT_THAT(outcome.err, HasSubstr("indirectly lost: 216 bytes in 2 blocks"));
}

TEST(Leaks, ObeyTheirOptions) {
  EXPECT_EQ(debug({buggy("leak"), "failing"}).status, 3);
  EXPECT_EQ(debug({buggy("leak")}, {}, {"SPACES_DEBUG_EXIT_STATUS=99"}).status, 99);
  expect_clean(debug({buggy("leak")}, {"--no-leaks"}));
  const Words in_child{"sh", "-c", "\"$0\"; true", buggy("leak")};
  EXPECT_THAT(debug(in_child).err, testing::Not(HasSubstr(kLost)));
  EXPECT_THAT(debug(in_child, {"--children"}).err, HasSubstr(kLost));
}

TEST(Stacks, PassEveryKindOfFrame) {
  // clang lays out its debug information in another way.
  const Folder folder;
  const std::string by_clang = folder.path / "frames";
  const std::string source = SOURCES "/frames.cpp";
  ASSERT_EQ(run_program({"clang++-16", "-O2", "-g", "-fno-optimize-sibling-calls", source, "-o", by_clang}).status, 0);
  for (const std::string& program : {buggy("frames"), by_clang}) {
    const std::string report = debug({program}, {"--depth", "32"}).err;
    std::size_t at = report.find("  allocated by");
    for (const char* mark : {"inlined", "handler", "callback", "realigned", "large", "main"}) {
      at = report.find(line_of("frames.cpp", mark) + "\n", at);
      ASSERT_NE(at, std::string::npos) << mark << report;
    }
    EXPECT_THAT(report, ContainsRegex("#0 (frames::)?inlined.*#1 frames::handle\\(int\\) at "));
  }
}

TEST(Stacks, AreAsDeepAsAsked) {
  const std::string report = debug({buggy("frames")}, {"--depth", "1"}).err;
  EXPECT_THAT(report, testing::AllOf(HasSubstr("#1 frames::handle"), testing::Not(HasSubstr("#2"))));
}

TEST(Stacks, OfAStrippedProgramAreOffsetsThatAddr2lineTakes) {
  const Folder folder;
  const std::string program = folder.path / "program";
  const std::string stripped = folder.path / "stripped";
  const std::string source = SOURCES "/double_free.c";
  for (const char* placement : {"-pie", "-no-pie"}) {
    ASSERT_EQ(run_program({"gcc", "-g", "-fPIE", placement, source, "-o", program}).status, 0);
    ASSERT_EQ(run_program({"strip", program, "-o", stripped}).status, 0);
    const std::string report = debug({stripped, "small"}).err;
    std::string offset;
    std::istringstream(report.substr(report.find("+0x") + 1)) >> offset;
    EXPECT_THAT(run_program({"addr2line", "-e", program, offset}).out, HasSubstr(line_of("double_free.c", "again")))
        << report;
  }
}

TEST(Metadata, CanBeWriteProtected) {
  for (const char* how : {"SPACES_DEBUG_PROTECT=1", "SPACES_DEBUG_PROTECT=2"}) {
    expect_report(debug({buggy("metadata")}, {}, {how}),
                  {"metadata.c", kFaulted, "write to .* own metadata", {{"accessed", "written"}}});
    expect_clean(debug({buggy("mismatch")}, {}, {how}));
  }
}

// With room for the program's own.
int share_of_mappings() {
  int limit = 0;
  std::ifstream("/proc/sys/vm/max_map_count") >> limit;
  return limit / 4 + 200;
}

TEST(Strain, AMillionLiveBlocksAmongEmptyPagesLeaveMappingsOver) {
  const Outcome outcome = debug({buggy("strain"), "million"});
  expect_clean(outcome);
  EXPECT_LT(std::stoi(outcome.out), share_of_mappings());
}

TEST(Strain, PagesPastTheShareOfMappingsAreStillWatched) {
  for (const char* regions : {"SPACES_DEBUG_GUARD_REGIONS=1", "SPACES_DEBUG_GUARD_REGIONS=0"}) {
    const Outcome outcome = debug({buggy("strain"), "pages", "stale"}, {"--guard-pages"}, {regions});
    EXPECT_LT(std::stoi(outcome.out), share_of_mappings());
    EXPECT_NE(outcome.status, 0);
    EXPECT_THAT(stacks_of(outcome.err), testing::Contains("freed " + line_of("strain.c", "freed"))) << outcome.err;
  }
}

TEST(Strain, AddressesAreReusedWhenTheyMustBe) {
  expect_clean(debug({buggy("strain"), "churn"}, {}, {"SPACES_DEBUG_ADDRESSES=4M"}));
  expect_clean(run_program({SPACESCTL, "run", "--debug", "--", buggy("strain"), "churn"}, [] {
    const rlimit low{100 << 20, 100 << 20};
    setrlimit(RLIMIT_AS, &low);
  }));
}

TEST(Strain, ALimitThatLeavesNoRoomIsNamed) {
  const auto under = [](const char* limit, const char* option) {
    return run_program({"sh", "-c", std::string("ulimit ") + limit + " && exec \"$@\"", "sh", "env", option,
                        "SPACES_DEBUG=1", std::string("LD_PRELOAD=") + MALLOC_LIBRARY, buggy("strain"), "fill"});
  };
  EXPECT_THAT(under("-v 14000", "SPACES_DEBUG_PROTECT=0").err, testing::ContainsRegex("not being checked.*RLIMIT_AS"));
  const Outcome outcome = under("-d 12000", "SPACES_DEBUG_PROTECT=2");
  EXPECT_THAT(outcome.err, testing::ContainsRegex("ignoring debug_protect.*RLIMIT_DATA"));
  EXPECT_THAT(outcome.status, testing::AllOf(testing::Gt(4), testing::Lt(12)));
}

TEST(Strain, TheHistoryOfFreedBlocksLeavesRoomForNewOnes) {
  expect_clean(debug({buggy("strain"), "shift"}, {"--depth", "1"}, {"SPACES_DEBUG_ADDRESSES=16M"}));
}

TEST(Strain, ThreadsAndForks) { expect_clean(debug({buggy("strain"), "fork"}, {"--children", "--protect"})); }

TEST(RealPrograms, GetNoReport) {
  const Folder folder;
  ASSERT_EQ(run_program({"git", "init", "--quiet", folder.path}).status, 0);
  for (const Words& command :
       {Words{"ls"}, Words{"ls", "-l", folder.path}, Words{"git", "-C", folder.path, "status"},
        Words{"sqlite3", ":memory:", "create table t(a); insert into t values(1); select * from t"},
        Words{"/usr/bin/python3", "-c", "pass"}}) {
    const std::string plain = run_program(command).out;
    for (const Words& options : {Words{}, Words{"--guard-pages", "--protect"}}) {
      SCOPED_TRACE(command[0]);
      const Outcome outcome = debug(command, options);
      expect_clean(outcome);
      EXPECT_EQ(outcome.out, plain);
    }
  }
}

}  // namespace
}  // namespace spaces::test
