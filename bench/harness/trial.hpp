#pragma once

#include <chrono>
#include <cstddef>
#include <functional>
#include <string>
#include <vector>

// Running contenders against each other. A figure means something only beside a peer's from the same run.
namespace spaces::bench {

// What every suite takes on its command line: [--rounds N] [--seconds S] [--only CONTENDER]... [WORKLOAD]...
struct Options {
  int rounds = 5;
  std::chrono::duration<double> window{0.3};  // of one measurement, where a workload runs by the clock
  std::vector<std::string> workloads;
  std::vector<std::string> contenders;

  // Exits with 2 on wrong usage.
  static Options parse(int argc, char** argv);
  [[nodiscard]] bool wants(const std::string& workload) const;
  [[nodiscard]] bool enters(const std::string& contender) const;
};

// What one run gave: a rate or a time, and perhaps a second figure such as its memory.
struct Sample {
  double value = 0;
  double second = 0;
};

struct Contender {
  std::string name;
  std::function<Sample()> run;
};

// Runs the contenders in turn, round after round, and returns each one's medians. One that was not entered gets NaN.
std::vector<Sample> interleave(const Options& options, const std::vector<Contender>& contenders);

struct Outcome {
  std::string output;
  std::chrono::duration<double> elapsed{};
  std::size_t peak_rss = 0;
};

// Runs a program, found on PATH, with these NAME=value added to its environment. Throws unless it exits with 0.
Outcome run_program(const std::vector<std::string>& command, const std::vector<std::string>& environment = {});

std::string this_program();

// The path of a peer's library, such as "libmimalloc.so.2", for LD_PRELOAD. Throws if it is not installed, since the
// loader would only warn, and glibc would run under the peer's name.
std::string installed_library(const std::string& name);

// Pins the calling thread to the nth of the processors that the program was started with, wrapping round.
void pin_to_processor(std::size_t nth);

}  // namespace spaces::bench
