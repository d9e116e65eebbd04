// The debug heap's metadata, and its behaviour under load and under the process's limits.
#include <sys/resource.h>

#include "debug/reports.hpp"

namespace spaces::test {
namespace {

TEST(Metadata, CanBeWriteProtected) {
  for (const char* how : {"SPACES_DEBUG_PROTECT=1", "SPACES_DEBUG_PROTECT=2"}) {
    expect_report(debug({buggy("metadata")}, {}, {how}),
                  {"metadata.c", kFaulted, "write to .* own metadata", {{"accessed", "written"}}});
    expect_clean(debug({buggy("mismatch")}, {}, {how}));
  }
}

// Returns the most mappings that the debug heap may take, plus some for the program itself.
int share_of_mappings() {
  int limit = 0;
  std::ifstream("/proc/sys/vm/max_map_count") >> limit;
  return limit / 4 + 200;
}

TEST(Stress, AMillionLiveBlocksAmongEmptyPagesLeaveMappingsOver) {
  const Outcome outcome = debug({buggy("stress"), "million"});
  expect_clean(outcome);
  EXPECT_LT(std::stoi(outcome.out), share_of_mappings());
}

TEST(Stress, PagesPastTheShareOfMappingsAreStillChecked) {
  for (const char* regions : {"SPACES_DEBUG_GUARD_REGIONS=1", "SPACES_DEBUG_GUARD_REGIONS=0"}) {
    const Outcome outcome = debug({buggy("stress"), "pages", "stale"}, {"--guard-pages"}, {regions});
    EXPECT_LT(std::stoi(outcome.out), share_of_mappings());
    EXPECT_NE(outcome.status, 0);
    EXPECT_THAT(stacks_of(outcome.err), testing::Contains("freed " + line_of("stress.c", "freed"))) << outcome.err;
  }
}

TEST(Stress, AddressesAreReusedWhenTheyMustBe) {
  expect_clean(debug({buggy("stress"), "churn"}, {}, {"SPACES_DEBUG_ADDRESSES=4M"}));
  expect_clean(run_program({SPACESCTL, "run", "--debug", "--", buggy("stress"), "churn"}, [] {
    const rlimit low{100 << 20, 100 << 20};
    setrlimit(RLIMIT_AS, &low);
  }));
}

TEST(Stress, ALimitThatLeavesNoRoomIsNamed) {
  const auto under = [](const char* limit, const char* option) {
    return run_program({"sh", "-c", std::string("ulimit ") + limit + " && exec \"$@\"", "sh", "env", option,
                        "SPACES_DEBUG=1", std::string("LD_PRELOAD=") + MALLOC_LIBRARY, buggy("stress"), "fill"});
  };
  EXPECT_THAT(under("-v 14000", "SPACES_DEBUG_PROTECT=0").err, testing::ContainsRegex("not being checked.*RLIMIT_AS"));
  const Outcome outcome = under("-d 12000", "SPACES_DEBUG_PROTECT=2");
  EXPECT_THAT(outcome.err, testing::ContainsRegex("ignoring debug_protect.*RLIMIT_DATA"));
  EXPECT_THAT(outcome.status, testing::AllOf(testing::Gt(4), testing::Lt(12)));
}

TEST(Stress, TheHistoryOfFreedBlocksLeavesRoomForNewOnes) {
  expect_clean(debug({buggy("stress"), "shift"}, {"--depth", "1"}, {"SPACES_DEBUG_ADDRESSES=16M"}));
}

TEST(Stress, ThreadsAndForks) { expect_clean(debug({buggy("stress"), "fork"}, {"--children", "--protect"})); }

}  // namespace
}  // namespace spaces::test
