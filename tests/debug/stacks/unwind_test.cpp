// The stacks that reports show.
#include "debug/reports.hpp"

namespace spaces::test {
namespace {

using testing::ContainsRegex;
using testing::HasSubstr;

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

}  // namespace
}  // namespace spaces::test
