// malloc against glibc, mimalloc, jemalloc and tcmalloc, each preloaded into the same programs.
#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <filesystem>
#include <sstream>

#include "harness/sharing_workloads.hpp"
#include "harness/trial.hpp"

namespace spaces::bench {
namespace {

struct Allocator {
  std::string name;
  std::string library;
};
constexpr std::size_t kSpaces = 0;
constexpr std::size_t kMimalloc = 2;

// A workload's time and peak RSS under each allocator.
struct Row {
  std::string workload;
  std::vector<Sample> samples;
};

// MORE_MALLOCS may name further libraries, separated by colons.
std::vector<Allocator> allocators() {
  std::vector<Allocator> all{{"spaces", SPACES_MALLOC},
                             {"glibc", ""},
                             {"mimalloc", installed_library("libmimalloc.so.2")},
                             {"jemalloc", installed_library("libjemalloc.so.2")},
                             {"tcmalloc", installed_library("libtcmalloc_minimal.so.4")}};
  std::istringstream more(std::getenv("MORE_MALLOCS") != nullptr ? std::getenv("MORE_MALLOCS") : "");
  for (std::string path; std::getline(more, path, ':');) {
    all.push_back({std::filesystem::path(path).stem(), std::filesystem::canonical(path)});
  }
  return all;
}

// Nanoseconds an operation, or milliseconds for a whole program; and MiB.
Sample measure(const std::string& workload, const Allocator& allocator, const Options& options) {
  std::vector<std::string> command{WORKLOAD, workload, std::to_string(options.window.count())};
  if (workload == "python3") command = {"/usr/bin/python3", SCRIPTS "/documents.py", "4"};
  if (workload == "sqlite3") command = {"sqlite3", ":memory:", ".read '" SCRIPTS "/orders.sql'"};
  const Outcome outcome = run_program(command, {"LD_PRELOAD=" + allocator.library, "PYTHONMALLOC=malloc"});
  const double time = command[0] == WORKLOAD ? 1e9 / std::stod(outcome.output) : 1e3 * outcome.elapsed.count();
  return {time, static_cast<double>(outcome.peak_rss) / (1 << 20)};
}

Row geometric_mean(const std::vector<Row>& rows) {
  Row mean{"geomean", std::vector<Sample>(rows.front().samples.size(), {1, 1})};
  const double share = 1.0 / static_cast<double>(rows.size());
  for (const Row& row : rows) {
    for (std::size_t i = 0; i < row.samples.size(); ++i) {
      mean.samples[i].value *= std::pow(row.samples[i].value, share);
      mean.samples[i].second *= std::pow(row.samples[i].second, share);
    }
  }
  return mean;
}

void print_heading(const std::vector<Allocator>& all, std::string_view ratio) {
  fmt::print("{:<12}", "workload");
  for (const Allocator& allocator : all) fmt::print("{:>12}", allocator.name);
  fmt::print("{:>13}\n", ratio);
}

void print_row(const Row& row, double Sample::*figure, double yardstick) {
  fmt::print("{:<12}", row.workload);
  for (const Sample& sample : row.samples) fmt::print("{:>12.{}f}", sample.*figure, sample.*figure < 1000 ? 2 : 0);
  fmt::print("{:>13.2f}\n", row.samples[kSpaces].*figure / yardstick);
}

void print_times(const Row& row) {
  double fastest = NAN;
  for (std::size_t i = kSpaces + 1; i < row.samples.size(); ++i) fastest = std::fmin(fastest, row.samples[i].value);
  print_row(row, &Sample::value, fastest);
}

void compare(const Options& options) {
  std::vector<std::string> workloads{"short-lived", "random-2", "random-8", "larson", "producer",
                                     "churn",       "large",    "realloc",  "scratch"};
  workloads.insert(workloads.end(), kSharingWorkloads.begin(), kSharingWorkloads.end());
  workloads.insert(workloads.end(), {"python3", "sqlite3"});
  const std::vector<Allocator> all = allocators();

  fmt::print("malloc: ns an operation, or ms for a program; medians of {} rounds\n", options.rounds);
  print_heading(all, "x best peer");
  std::vector<Row> rows;
  for (const std::string& workload : workloads) {
    if (!options.wants(workload)) continue;
    std::vector<Contender> contenders;
    contenders.reserve(all.size());
    for (const Allocator& allocator : all) {
      contenders.push_back({allocator.name, [&] { return measure(workload, allocator, options); }});
    }
    print_times(rows.emplace_back(Row{workload, interleave(options, contenders)}));
  }
  if (rows.empty()) return;
  print_times(rows.emplace_back(geometric_mean(rows)));

  fmt::print("\nmalloc: peak RSS in MiB\n");
  print_heading(all, "x mimalloc");
  for (const Row& row : rows) print_row(row, &Sample::second, row.samples[kMimalloc].second);
}

}  // namespace
}  // namespace spaces::bench

int main(int argc, char** argv) { spaces::bench::compare(spaces::bench::Options::parse(argc, argv)); }
