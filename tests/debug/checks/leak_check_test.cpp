// The leak check at exit, in programs that were built with no knowledge of Spaces.
#include "debug/reports.hpp"

namespace spaces::test {
namespace {

using testing::HasSubstr;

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

}  // namespace
}  // namespace spaces::test
