// What an idle spacesd costs, and how soon it reaps. It runs with its default settings.
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <csignal>
#include <fstream>
#include <functional>
#include <iterator>
#include <list>
#include <optional>
#include <stdexcept>
#include <thread>
#include <vector>

#include "harness/trial.hpp"
#include "spaces.h"

namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;

// Long enough to take in the periodic checks.
constexpr Seconds kWindow = 20s;

// Runs `body`, then sleeps until it is destroyed.
class Process {
 public:
  explicit Process(const std::function<void()>& body) : pid_(fork()) {
    if (pid_ < 0) throw std::runtime_error("cannot fork");
    if (pid_ != 0) return;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    [&]() noexcept { body(); }();
    for (;;) pause();
  }
  Process(const Process&) = delete;
  ~Process() {
    kill(pid_, SIGKILL);
    waitpid(pid_, nullptr, 0);
  }

  [[nodiscard]] pid_t pid() const { return pid_; }

 private:
  pid_t pid_;
};

void await(const std::function<bool()>& condition) {
  for (const auto limit = Clock::now() + 60s; !condition(); std::this_thread::sleep_for(200us)) {
    if (Clock::now() > limit) throw std::runtime_error("waited a minute in vain");
  }
}

// A spacesd, and this process as a client of each of its chunks.
class Daemon {
 public:
  Daemon(int chunks, const std::string& size) {
    for (int chunk = 0; chunk < chunks; ++chunk) names_.push_back(fmt::format("bench-{}-{}", getpid(), chunk));
    process_.emplace([&] {
      std::list<std::string> options;
      std::vector<char*> words{options.emplace_back(SPACESD).data()};
      for (const std::string& name : names_) {
        words.push_back(options.emplace_back(fmt::format("--chunk={}={}", name, size)).data());
      }
      words.push_back(nullptr);
      dup2(open("/dev/null", O_WRONLY), STDERR_FILENO);
      _exit(execv(SPACESD, words.data()));
    });
    const SpacesOpenOptions patient{.structSize = sizeof patient, .waitMs = 10'000};
    for (const std::string& name : names_) chunks_.push_back(spaces_chunk_open(name.c_str(), &patient));
  }
  ~Daemon() {
    process_.reset();
    for (SpacesChunk chunk : chunks_) spaces_chunk_destroy(chunk);
    for (const std::string& name : names_) spaces_chunk_remove(name.c_str());
  }

  [[nodiscard]] const std::vector<SpacesChunk>& chunks() const { return chunks_; }

  // Of one core, over all its processes.
  [[nodiscard]] double percent_used(Seconds window) const {
    std::this_thread::sleep_for(1s);
    const Seconds before = processor_time();
    std::this_thread::sleep_for(window);
    return 100 * (processor_time() - before) / window;
  }

 private:
  [[nodiscard]] Seconds processor_time() const {
    std::ifstream children(fmt::format("/proc/{0}/task/{0}/children", process_->pid()));
    std::vector<pid_t> all{std::istream_iterator<pid_t>(children), {}};
    if (all.size() != names_.size()) throw std::runtime_error("spacesd does not have a worker for each chunk");
    all.push_back(process_->pid());
    Seconds sum{};
    for (const pid_t pid : all) {
      clockid_t clock{};
      timespec time{};
      if (clock_getcpuclockid(pid, &clock) != 0 || clock_gettime(clock, &time) != 0) {
        throw std::runtime_error("cannot read a process's processor time");
      }
      sum += std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec);
    }
    return sum;
  }

  std::vector<std::string> names_;
  std::optional<Process> process_;
  std::vector<SpacesChunk> chunks_;
};

void report(std::string_view what, double figure, std::string_view unit) {
  fmt::print("{:<52} {:>7.2f} {}\n", what, figure, unit);
  std::fflush(stdout);
}

void idle_with_many_chunks() {
  constexpr std::size_t kLeaseHolders = 10;
  const Daemon daemon(100, "64M");
  std::list<Process> lease_holders;
  while (lease_holders.size() < kLeaseHolders) {
    lease_holders.emplace_back([&] {
      for (SpacesChunk chunk : daemon.chunks()) spaces_chunk_alloc(chunk, 64, SPACES_FLAG_LEASED);
    });
  }
  await([&] { return spaces_chunk_count(daemon.chunks().back()) == kLeaseHolders; });
  report("idle: 100 chunks, each with 10 clients that lease", daemon.percent_used(kWindow), "% of a core");
}

void idle_with_many_blocks() {
  const Daemon daemon(1, "1G");
  for (int block = 0; block < 10'000'000; ++block) {
    if (spaces_chunk_alloc(daemon.chunks()[0], 16, 0) == nullptr) throw std::runtime_error("the chunk is full");
  }
  report("idle: 10 million live blocks", daemon.percent_used(kWindow), "% of a core");
}

// Each round starts just after a reap. If that came with a look, the next look is as far off as it can be.
void reap_after_living(std::string_view what, Seconds life) {
  const Daemon daemon(1, "64M");
  SpacesChunk chunk = daemon.chunks()[0];
  Seconds worst{};
  for (int round = 0; round < 4; ++round) {
    std::optional<Process> client(std::in_place, [&] { spaces_chunk_alloc(chunk, 64, SPACES_FLAG_LEASED); });
    await([&] { return spaces_chunk_count(chunk) == 1; });
    std::this_thread::sleep_for(life);
    const Clock::time_point killed = Clock::now();
    client.reset();
    await([&] { return spaces_chunk_count(chunk) == 0; });
    worst = std::max<Seconds>(worst, Clock::now() - killed);
  }
  report(what, 1000 * worst.count(), "ms at worst");
}

}  // namespace

int main(int argc, char** argv) {
  const auto options = spaces::bench::Options::parse(argc, argv);
  try {
    if (options.wants("chunks")) idle_with_many_chunks();
    if (options.wants("blocks")) idle_with_many_blocks();
    if (!options.wants("reap")) return 0;
    reap_after_living("reap: a client that has leased for a second", 1s);
    reap_after_living("reap: a client that dies with its first lease", 0s);
  } catch (const std::exception& error) {
    fmt::print(stderr, "bench_daemon: {}\n", error.what());
    return 1;
  }
}
