// The debug heap and the statistics in a program that does as it likes with its descriptors.
#include <sys/resource.h>

#include "debug/reports.hpp"

namespace spaces::test {
namespace {

using testing::HasSubstr;

class Descriptors : public testing::Test {
 protected:
  [[nodiscard]] std::string data() const {
    std::ostringstream text;
    text << std::ifstream(file_).rdbuf();
    return text.str();
  }

  Folder folder_;
  std::string file_ = folder_.path / "data";
  std::string program_ = buggy("descriptors");
};

TEST_F(Descriptors, AFileThatTakesTheNumberOfStderrGetsNoOutput) {
  const Outcome outcome = debug({program_, "reuse", file_}, {"--stats"});
  EXPECT_EQ(outcome.status, kReported);
  EXPECT_THAT(outcome.err, HasSubstr("leak: 10 bytes"));
  EXPECT_EQ(debug({program_, "daemon", file_}).status, kReported);
  EXPECT_EQ(run_program({SPACESCTL, "run", "--stats", "--", program_, "reuse", file_}).status, 0);
  EXPECT_EQ(data(), "");
}

TEST_F(Descriptors, ADaemonsLogGetsTheReports) {
  EXPECT_EQ(debug({program_, "daemon", file_, "append"}).status, kReported);
  EXPECT_THAT(data(), HasSubstr("leak: 10 bytes"));
}

TEST_F(Descriptors, StderrIsKeptUnderALowLimit) {
  const Outcome outcome = run_program({SPACESCTL, "run", "--debug", "--", program_, "reuse", file_}, [] {
    const rlimit low{32, 32};
    setrlimit(RLIMIT_NOFILE, &low);
  });
  EXPECT_THAT(outcome.err, HasSubstr("leak: 10 bytes"));
}

// In the next two tests, the program exits with 1 if a descriptor has stayed open.
TEST_F(Descriptors, AReportHasLinesAgainAfterAShortage) {
  const Outcome outcome = debug({program_, "shortage"}, {"--keep-going"});
  EXPECT_EQ(outcome.status, kReported);
  EXPECT_THAT(stacks_of(outcome.err), testing::Contains("free " + line_of("descriptors.c", "twice")).Times(1));
}

TEST_F(Descriptors, ACancelledThreadFinishesItsReport) {
  const Outcome outcome = debug({program_, "cancel"}, {"--keep-going"});
  EXPECT_EQ(outcome.status, kReported);
  EXPECT_THAT(stacks_of(outcome.err), testing::Contains("free " + line_of("descriptors.c", "twice")).Times(2));
}

TEST_F(Descriptors, AShortageNeverMakesALeakOfARunningThreadsBlock) {
  for (const char* spare : {"0", "1"}) {
    const Outcome outcome = debug({program_, "spare", spare});
    EXPECT_EQ(outcome.status, 0);
    EXPECT_THAT(outcome.err, HasSubstr("cannot look for leaks"));
  }
  expect_clean(debug({program_, "spare", "2"}));
}

}  // namespace
}  // namespace spaces::test
