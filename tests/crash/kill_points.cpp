// Kills a victim after 0, 1, 2, ... instructions of each mutating operation, and has a survivor verify the chunk.
#include <getopt.h>
#include <sched.h>
#include <sys/sem.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstdio>
#include <cstring>
#include <numeric>
#include <optional>
#include <random>
#include <sstream>

#include "assertions.hpp"
#include "operations.hpp"
#include "support/child.hpp"
#include "support/isolation.hpp"
#include "tracee.hpp"

namespace spaces::test {
namespace {

constexpr const char* kUsage =
    "usage: kill_points [--namespaces] [--sample KILLS_PER_OPERATION [--seed N]] [--part I/N] [--list] [OPERATION...]\n"
    "With no --sample, it kills at every instruction. --part does every Nth of the kills, from the Ith (1 to N).\n"
    "With --namespaces, each victim is process 1 of its own PID namespace.\n";
constexpr unsigned kSecondsUntilHung = 60;

// Describes the current attempt, for the report of a failure, a hang or a crash.
std::array<char, 128> attempt;

void report_and_exit(int signal) {
  const char* const what = signal == SIGALRM ? "the survivor hangs\n" : "the survivor crashed\n";
  for (const char* text : {static_cast<const char*>(attempt.data()), what}) {
    if (write(STDOUT_FILENO, text, std::strlen(text)) < 0) break;
  }
  _exit(1);
}

struct Options {
  std::size_t sample = SIZE_MAX;
  std::uint64_t seed = 1;
  std::size_t part = 1;
  std::size_t parts = 1;
  ChildNamespace victims = ChildNamespace::kParents;
  bool lists = false;
  bool has_own_ipc_namespace = false;  // without one, other programs' semaphores would be counted too
  std::vector<std::string_view> names;
};

// Counts signed and unsigned sets alike.
int count_semaphore_sets() {
  seminfo usage{};
  require(semctl(0, 0, SEM_INFO, &usage) >= 0, "cannot count the semaphore sets");
  return usage.semusz;
}

// Traces one operation, and then kills a new victim at any instruction of that trace.
class OperationRunner {
 public:
  OperationRunner(const Operation& operation, const Options& options) : operation_(operation), options_(options) {
    // A warm-up run does what a process does only once, such as making its thread's cache. Victims then inherit that.
    run_once([](Tracee& /*victim*/, const Fixture& /*fixture*/) { return true; });
    bool reached_state = operation.passes_through == nullptr;
    const auto record = [&](Tracee& victim, const Fixture& fixture) {
      trace_.emplace(victim, [&] {
        reached_state = reached_state || operation.passes_through(fixture);
        return false;
      });
      return true;
    };
    while (!run_once(record)) {
    }
    require(reached_state, "it no longer does what its name says; stage it anew");
  }

  [[nodiscard]] std::size_t instructions() const { return trace_->instructions(); }

  // Kills a victim after `count` instructions. Returns false if it left the traced path, and had to be single-stepped
  // to make up the count.
  bool kill_after(std::size_t count) {
    for (std::size_t stepped = 0;; stepped = std::min(count, stepped * 4 + 16)) {
      const auto advance = [&](Tracee& victim, const Fixture& /*fixture*/) {
        return trace_->advance(victim, count, stepped);
      };
      if (run_once(advance)) return stepped == 0;
    }
  }

 private:
  // Stages a fixture, lets `move` run the victim to some instruction, kills it there, and verifies the chunk.
  bool run_once(const std::function<bool(Tracee&, const Fixture&)>& move) {
    alarm(kSecondsUntilHung);
    Fixture fixture(name_, *expected_, options_.victims);
    operation_.stage(fixture);
    bool arrived = false;
    {
      Tracee victim(
          options_.victims, [&] { operation_.prepare(fixture); }, [&] { operation_.act(fixture); });
      arrived = (operation_.first_victim.act == nullptr || kill_first_victim(fixture)) && move(victim, fixture);
    }
    fixture.verify([&] {
      if (operation_.after_repair != nullptr) operation_.after_repair(fixture);
    });
    fixture.remove();
    require(!options_.has_own_ipc_namespace || count_semaphore_sets() == 0, "a semaphore set outlived its chunk");
    if (!arrived) first_victim_trace_.reset();
    return arrived;
  }

  bool kill_first_victim(Fixture& fixture) {
    const Operation::FirstVictim& first = operation_.first_victim;
    Tracee victim(
        options_.victims, [&] { first.prepare(fixture); }, [&] { first.act(fixture); });
    if (first_victim_trace_) {
      return first_victim_trace_->advance(victim, first_victim_trace_->instructions(), 0) && first.dies_when(fixture);
    }
    first_victim_trace_.emplace(victim, [&] { return first.dies_when(fixture); });
    require(first.dies_when(fixture), "the first victim never came to where it should die");
    return true;
  }

  const Operation& operation_;
  const Options& options_;
  std::string name_ = unique_name();
  Shared<Expectations> expected_;
  std::optional<Trace> trace_;
  std::optional<Trace> first_victim_trace_;
};

std::size_t kill_throughout(const Operation& operation, const Options& options) {
  const char* const name = operation.name.data();
  std::snprintf(attempt.data(), attempt.size(), "FAILED: %s, while tracing it: ", name);
  OperationRunner runner(operation, options);
  std::vector<std::size_t> every(runner.instructions() + 1);
  std::iota(every.begin(), every.end(), 0);
  std::vector<std::size_t> counts;
  std::ranges::sample(every, std::back_inserter(counts), std::min(options.sample, every.size()),
                      std::mt19937_64(options.seed));
  std::erase_if(counts, [&](std::size_t count) { return count % options.parts != options.part - 1; });
  std::size_t detours = 0;
  for (const std::size_t count : counts) {
    std::snprintf(attempt.data(), attempt.size(), "FAILED: %s, killed after %zu instructions: ", name, count);
    detours += runner.kill_after(count) ? 0 : 1;
  }
  std::printf("%-28s %12zu %8zu %8zu\n", name, runner.instructions(), counts.size(), detours);
  return counts.size();
}

// A victim and its tracer never run at once, and waking another core costs more than a step.
void stay_on_this_core() {
  cpu_set_t core;
  CPU_ZERO(&core);
  CPU_SET(sched_getcpu(), &core);
  sched_setaffinity(0, sizeof core, &core);
}

int run(Options options) {
  if (options.lists) {
    for (const Operation& operation : all_operations(options.victims)) std::puts(operation.name.data());
    return 0;
  }
  std::setvbuf(stdout, nullptr, _IOLBF, 0);
  if (!Tracee::is_allowed()) {
    say_left_out("ptrace", "the kill points");
    return kSkipped;
  }
  options.has_own_ipc_namespace = isolate_segments();
  if (options.victims == ChildNamespace::kOwn && !(options.has_own_ipc_namespace && continue_as_process_1())) {
    say_left_out("root, or user namespaces", "the kill points across PID namespaces");
    return kSkipped;
  }
  if (!options.has_own_ipc_namespace) say_left_out("root, or user namespaces", "the kill points' count of semaphores");
  spaces_set_error_handler(nullptr);
  for (const int signal : {SIGALRM, SIGSEGV, SIGBUS, SIGABRT}) std::signal(signal, report_and_exit);
  stay_on_this_core();

  std::printf("%-28s %12s %8s %8s\n", "operation", "instructions", "kills", "detours");
  std::size_t kills = 0;
  std::size_t operations = 0;
  for (const Operation& operation : all_operations(options.victims)) {
    if (!options.names.empty() && std::ranges::count(options.names, operation.name) == 0) continue;
    kills += kill_throughout(operation, options);
    ++operations;
  }
  require(operations >= options.names.size(), "no such operation; see --list");
  std::printf("%zu kills in %zu operations, and every promise held\n", kills, operations);
  return 0;
}

}  // namespace
}  // namespace spaces::test

int main(int argc, char** argv) {
  using namespace spaces::test;  // NOLINT(google-build-using-namespace)
  const std::array<option, 6> known{{{"sample", required_argument, nullptr, 'n'},
                                     {"seed", required_argument, nullptr, 's'},
                                     {"part", required_argument, nullptr, 'p'},
                                     {"namespaces", no_argument, nullptr, 'N'},
                                     {"list", no_argument, nullptr, 'l'}}};
  try {
    Options options;
    for (int letter = 0; (letter = getopt_long(argc, argv, "", known.data(), nullptr)) != -1;) {
      if (letter == 'n') {
        options.sample = std::stoul(optarg);
      } else if (letter == 's') {
        options.seed = std::stoul(optarg);
      } else if (letter == 'p') {
        char slash = 0;
        std::istringstream(optarg) >> options.part >> slash >> options.parts;
        require(slash == '/' && options.part >= 1 && options.part <= options.parts, "--part takes I/N, such as 1/4");
      } else if (letter == 'l') {
        options.lists = true;
      } else if (letter == 'N') {
        options.victims = ChildNamespace::kOwn;
      } else {
        std::fputs(kUsage, stderr);
        return 2;
      }
    }
    options.names.assign(argv + optind, argv + argc);
    return run(options);
  } catch (const std::exception& error) {
    std::printf("%s%s\n", attempt.data(), error.what());
    return 1;
  }
}
