#include "harness/trial.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sched.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdlib>
#include <filesystem>
#include <stdexcept>
#include <system_error>

namespace spaces::bench {
namespace {

const cpu_set_t allowed_processors = [] {
  cpu_set_t set;
  sched_getaffinity(0, sizeof set, &set);
  return set;
}();

double median(std::vector<double> values) {
  if (values.empty()) return NAN;
  std::sort(values.begin(), values.end());
  return (values[values.size() / 2] + values[(values.size() - 1) / 2]) / 2;
}

bool empty_or_has(const std::vector<std::string>& names, const std::string& name) {
  return names.empty() || std::find(names.begin(), names.end(), name) != names.end();
}

[[noreturn]] void become(std::vector<std::string> command, std::vector<std::string> environment) {
  for (std::string& setting : environment) putenv(setting.data());
  std::vector<char*> arguments(command.size() + 1);
  std::transform(command.begin(), command.end(), arguments.begin(), [](std::string& word) { return word.data(); });
  execvp(arguments[0], arguments.data());
  std::perror(arguments[0]);
  _exit(127);
}

}  // namespace

Options Options::parse(int argc, char** argv) {
  Options options;
  bool valid = true;
  for (int i = 1; i < argc; ++i) {
    const std::string word = argv[i];
    if (word == "--rounds" && i + 1 < argc) {
      options.rounds = std::atoi(argv[++i]);
    } else if (word == "--seconds" && i + 1 < argc) {
      options.window = std::chrono::duration<double>(std::atof(argv[++i]));
    } else if (word == "--only" && i + 1 < argc) {
      options.contenders.emplace_back(argv[++i]);
    } else {
      valid = valid && !word.starts_with('-');
      options.workloads.push_back(word);
    }
  }
  if (valid && options.rounds > 0 && options.window.count() > 0) return options;
  fmt::print(stderr, "usage: {} [--rounds N] [--seconds S] [--only CONTENDER]... [WORKLOAD]...\n", argv[0]);
  std::exit(2);
}

bool Options::wants(const std::string& workload) const { return empty_or_has(workloads, workload); }

bool Options::enters(const std::string& contender) const { return empty_or_has(contenders, contender); }

std::vector<Sample> interleave(const Options& options, const std::vector<Contender>& contenders) {
  std::vector<std::vector<double>> values(contenders.size());
  std::vector<std::vector<double>> seconds(contenders.size());
  for (int round = 0; round < options.rounds; ++round) {
    for (std::size_t i = 0; i < contenders.size(); ++i) {
      if (!options.enters(contenders[i].name)) continue;
      const Sample sample = contenders[i].run();
      values[i].push_back(sample.value);
      seconds[i].push_back(sample.second);
    }
  }
  std::vector<Sample> medians(contenders.size());
  for (std::size_t i = 0; i < contenders.size(); ++i) medians[i] = {median(values[i]), median(seconds[i])};
  return medians;
}

Outcome run_program(const std::vector<std::string>& command, const std::vector<std::string>& environment) {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) throw std::system_error(errno, std::generic_category(), "pipe");
  std::fflush(nullptr);
  const auto started = std::chrono::steady_clock::now();
  const pid_t pid = fork();
  if (pid < 0) throw std::system_error(errno, std::generic_category(), "fork");
  if (pid == 0) {
    dup2(ends[1], STDOUT_FILENO);
    become(command, environment);
  }
  close(ends[1]);
  Outcome outcome;
  std::array<char, 4096> buffer{};
  for (ssize_t length = 0; (length = read(ends[0], buffer.data(), buffer.size())) > 0;) {
    outcome.output.append(buffer.data(), static_cast<std::size_t>(length));
  }
  close(ends[0]);
  int status = 0;
  rusage usage{};
  wait4(pid, &status, 0, &usage);
  outcome.elapsed = std::chrono::steady_clock::now() - started;
  outcome.peak_rss = static_cast<std::size_t>(usage.ru_maxrss) * 1024;
  if (status != 0) throw std::runtime_error(fmt::format("{} ended with wait status {:#x}", command[0], status));
  return outcome;
}

std::string this_program() { return std::filesystem::read_symlink("/proc/self/exe"); }

std::string installed_library(const std::string& name) {
  for (const std::filesystem::path folder : {"/usr/lib/x86_64-linux-gnu", "/usr/lib64", "/usr/local/lib", "/usr/lib"}) {
    if (std::filesystem::exists(folder / name)) return folder / name;
  }
  throw std::runtime_error(name + " is not installed; `make bench` installs it");
}

void pin_to_processor(std::size_t nth) {
  nth %= static_cast<std::size_t>(CPU_COUNT(&allowed_processors));
  for (std::size_t processor = 0;; ++processor) {
    if (!CPU_ISSET(processor, &allowed_processors) || nth-- != 0) continue;
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(processor, &one);
    sched_setaffinity(0, sizeof one, &one);
    return;
  }
}

}  // namespace spaces::bench
