#pragma once

#include <gmock/gmock.h>

#include <filesystem>
#include <fstream>
#include <sstream>
#include <string>
#include <vector>

#include "support/program.hpp"

namespace spaces::test {

using Words = std::vector<std::string>;

inline constexpr int kReported = 23;
inline constexpr int kAborted = 128 + SIGABRT;
inline constexpr int kFaulted = 128 + SIGSEGV;

inline Words operator+(Words left, const Words& right) {
  left.insert(left.end(), right.begin(), right.end());
  return left;
}

inline std::string buggy(const std::string& name) { return PROGRAMS "/buggy_" + name; }

// Runs `spacesctl run --debug OPTIONS -- COMMAND`, with each NAME=value added to the environment.
inline Outcome debug(const Words& command, const Words& options = {}, const Words& environment = {}) {
  return run_program(Words{"env"} + environment + Words{SPACESCTL, "run", "--debug"} + options + Words{"--"} + command);
}

// Returns "file:line" for the line with "[mark]" in a comment.
inline std::string line_of(const std::string& file, const std::string& mark) {
  std::ifstream source(SOURCES "/" + file);
  int number = 1;
  for (std::string line; std::getline(source, line); ++number) {
    if (line.find(" [" + mark + "]") != std::string::npos) return file + ":" + std::to_string(number);
  }
  return "no mark " + mark;
}

// Returns each stack of a report as the first word of its caption and its innermost line: "freed double_free.c:9".
inline Words stacks_of(const std::string& report) {
  Words stacks;
  std::string caption;
  std::istringstream lines(report);
  for (std::string line; std::getline(lines, line);) {
    if (line.starts_with("    #0 ")) stacks.push_back(caption + " " + line.substr(line.rfind('/') + 1));
    std::istringstream(line) >> caption;
  }
  return stacks;
}

struct Expected {
  std::string file;
  int status;
  std::string pattern;
  std::vector<std::pair<std::string, std::string>> stacks;  // a caption's first word, and a mark
};

inline void expect_report(const Outcome& outcome, const Expected& expected) {
  Words stacks;
  for (const auto& [caption, mark] : expected.stacks) stacks.push_back(caption + " " + line_of(expected.file, mark));
  EXPECT_EQ(outcome.status, expected.status) << outcome.err;
  EXPECT_THAT(outcome.err, testing::ContainsRegex(expected.pattern));
  EXPECT_EQ(stacks_of(outcome.err), stacks) << outcome.err;
}

inline void expect_clean(const Outcome& outcome) {
  EXPECT_EQ(outcome.status, 0);
  EXPECT_EQ(outcome.err, "");
}

// A temporary folder, which is removed at the end of its scope.
struct Folder {
  std::filesystem::path path = [] {
    std::string name = std::filesystem::temp_directory_path() / "spaces debug XXXXXX";
    return std::filesystem::path(mkdtemp(name.data()));
  }();

  ~Folder() { std::filesystem::remove_all(path); }
};

}  // namespace spaces::test
