// Whole programs on the debug heap, under valgrind, and with AddressSanitizer. All three look for leaks.
#include <fmt/core.h>

#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <stdexcept>

#include "harness/trial.hpp"

namespace spaces::bench {
namespace {

using Words = std::vector<std::string>;

struct Workload {
  std::string name;
  Words command;
  Words environment = {};
  std::string instrumented = {};  // the same program compiled for AddressSanitizer, which is otherwise preloaded
};

Words operator+(Words left, const Words& right) {
  left.insert(left.end(), right.begin(), right.end());
  return left;
}

// A git repository of 1,000 files, half of them added.
class Repository {
 public:
  Repository() {
    if (mkdtemp(path_.data()) == nullptr) throw std::runtime_error("cannot make " + path_);
    run_program({"git", "init", "--quiet", path_});
    for (int number = 0; number < 1000; ++number) {
      std::ofstream(fmt::format("{}/file{}", path_, number)) << number % 10;
      if (number == 499) run_program({"git", "-C", path_, "add", "."});
    }
  }
  ~Repository() { std::filesystem::remove_all(path_); }

  [[nodiscard]] const std::string& path() const { return path_; }

 private:
  std::string path_ = std::filesystem::temp_directory_path() / "bench_debug.XXXXXX";
};

std::vector<Workload> workloads(const std::string& folder) {
  const std::string queries =
      "create table t(k integer primary key, v text);"
      "with recursive n(i) as (select 1 union all select i + 1 from n where i < 50000)"
      "  insert into t select i, printf('%d is the value', i * 7919 % 10007) from n;"
      "create index by_value on t(v); select count(distinct upper(v)) from t;";
  const std::string script = "import json; print(len(json.loads(json.dumps([{'k': str(i)} for i in range(30000)]))))";
  return {{"ls", {"ls", "-l", folder}},
          {"git", {"git", "-C", folder, "status"}},
          {"sqlite3", {"sqlite3", ":memory:", queries}},
          {"python3", {"/usr/bin/python3", "-c", "pass"}},
          {"python3-json", {"/usr/bin/python3", "-c", script}, {"PYTHONMALLOC=malloc"}},
          {"word-tree", {WORD_TREE}, {}, WORD_TREE_ASAN}};
}

void measure(const Options& options, const Workload& workload) {
  const std::string expected = run_program(workload.command, workload.environment).output;
  const auto contender = [&](const std::string& name, const Words& command, const Words& environment = {}) {
    return Contender{name, [=] {
                       const Outcome outcome = run_program(command, workload.environment + environment);
                       if (outcome.output != expected) throw std::runtime_error(name + " changed the output");
                       return Sample{1000 * outcome.elapsed.count(), static_cast<double>(outcome.peak_rss) / (1 << 20)};
                     }};
  };
  const std::vector<Sample> samples = interleave(
      options, {contender("plain", workload.command),
                contender("spaces", Words{SPACESCTL, "run", "--debug", "--"} + workload.command),
                contender("valgrind", Words{"valgrind", "--quiet", "--leak-check=full", "--show-leak-kinds=definite",
                                            "--undef-value-errors=no"} +
                                          workload.command),
                workload.instrumented.empty()
                    ? contender("asan", workload.command, {"LD_PRELOAD=" + installed_library("libasan.so.8")})
                    : contender("asan", {workload.instrumented})});
  fmt::print("{:<13}", workload.name);
  for (const Sample& sample : samples) fmt::print("{:>9.1f} {:>4.0f}", sample.value, sample.second);
  fmt::print("{:>11.1f}\n", samples[2].value / samples[1].value);
  std::fflush(stdout);
}

}  // namespace
}  // namespace spaces::bench

int main(int argc, char** argv) try {
  const auto options = spaces::bench::Options::parse(argc, argv);
  const spaces::bench::Repository repository;
  fmt::print(
      "The debug heap: milliseconds and peak MiB of a whole run. The last column is valgrind's time over ours.\n");
  fmt::print("{:<13}{:>14}{:>14}{:>14}{:>14}{:>11}\n", "", "plain", "spaces", "valgrind", "asan", "speed-up");
  for (const auto& workload : spaces::bench::workloads(repository.path())) {
    if (options.wants(workload.name)) measure(options, workload);
  }
} catch (const std::exception& error) {
  fmt::print(stderr, "bench_debug: {}\n", error.what());
  return 1;
}
