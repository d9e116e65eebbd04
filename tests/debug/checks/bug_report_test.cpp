// Programs with bugs, built with no knowledge of Spaces, whose reports must name the right lines.
#include "debug/reports.hpp"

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
