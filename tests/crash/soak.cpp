// Workers share a chunk that is often full, and are killed and stopped at random, while survivors time their own calls.
//
// A worker's signal comes from a timer of its own, whose interrupt falls on any instruction. One sent by the supervisor
// would mostly find it off its core.
//
// The kernel does not let process 1 of a PID namespace kill or stop itself. So with --namespaces the timer runs a
// handler, which either exits at once or waits for the supervisor's SIGSTOP. Neither runs any code of the library.
#include <getopt.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cmath>
#include <csignal>
#include <cstdio>
#include <functional>

#include "assertions.hpp"
#include "pid_namespaces.hpp"
#include "region/pages/region_lock.hpp"
#include "soak_worker.hpp"
#include "support/child.hpp"
#include "support/isolation.hpp"

namespace spaces::test {
namespace {

using std::chrono::microseconds;
using std::chrono::milliseconds;

constexpr std::size_t kChunkSize = 2 * base::kMiB;
constexpr std::size_t kSurvivors = 2;
constexpr std::size_t kSlots = kSurvivors + 3;
constexpr std::size_t kStoppedSlot = kSlots - 1;  // one at a time, so that no stop goes unnoticed during another
constexpr std::size_t kKillsPerRound = 200;
constexpr unsigned kSecondsUntilHung = 120;
constexpr int kEndedByTimer = 9;  // an exit status
constexpr microseconds kPollEvery{50};

struct SoakOptions {
  std::size_t kills = 100'000;
  std::uint64_t seed = 1;
  double stall_limit_ms = INFINITY;
  ChildNamespace workers = ChildNamespace::kParents;
};

SoakState::Slot* own_slot = nullptr;  // in a worker, for its signal handler

void exit_at_once(int /*signal*/) { _exit(kEndedByTimer); }

void wait_to_be_stopped(int /*signal*/) {
  const int saved_errno = errno;
  own_slot->asks_to_be_stopped = true;
  while (!own_slot->resumed) shm::sleep_for(kPollEvery);
  errno = saved_errno;
}

void report_hang(int /*signal*/) {
  constexpr std::string_view kText = "FAILED: a round hangs\n";
  [[maybe_unused]] const ssize_t written = write(STDOUT_FILENO, kText.data(), kText.size());
  _exit(1);
}

void signal_self_after(shm::Duration delay, int signal, ChildNamespace workers) {
  if (workers == ChildNamespace::kOwn) {
    std::signal(SIGUSR1, signal == SIGKILL ? exit_at_once : wait_to_be_stopped);
    signal = SIGUSR1;
  }
  sigevent event{};
  event.sigev_notify = SIGEV_SIGNAL;
  event.sigev_signo = signal;
  timer_t timer{};
  const itimerspec when{.it_interval = {}, .it_value = shm::to_timespec(delay)};
  require(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0 && timer_settime(timer, 0, &when, nullptr) == 0,
          "cannot set a timer");
}

class Supervisor {
 public:
  explicit Supervisor(const SoakOptions& options) : options_(options), random_(options.seed) {
    const SpacesOpenOptions create{.structSize = sizeof create, .size = kChunkSize};
    chunk_ = succeed(spaces_chunk_open(name_.c_str(), &create));
  }
  Supervisor(const Supervisor&) = delete;
  Supervisor& operator=(const Supervisor&) = delete;

  // Removes the segment without taking the mutex, which a broken allocator may never release.
  ~Supervisor() {
    for (const pid_t pid : pids_) {
      if (pid != 0) kill(pid, SIGKILL);
    }
    if (const auto segment = shm::find_segment(shm::key_for_name(name_))) shm::remove_segment(*segment);
  }

  void run() {
    while (kills_ < options_.kills) {
      alarm(kSecondsUntilHung);
      run_round(std::min(kills_ + kKillsPerRound, options_.kills));
      account_for_every_block();
      if (stall_ms() >= options_.stall_limit_ms)
        throw TestFailure("a survivor stalled for " + std::to_string(stall_ms()) + " ms");
    }
    SpacesChunkStats stats{.structSize = sizeof stats};
    succeed(spaces_chunk_stats(chunk_, &stats));
    std::printf("%zu kills, %zu repairs; %zu stops, %zu of them inside the mutex; %zu allocations refused\n", kills_,
                stats.repairs, stops_, stops_in_mutex_, stats.refusals);
    std::printf("%zu kills fell in a hand-over and left %zu published blocks; no other memory was lost\n",
                kills_in_hand_over_, leaks_);
    std::printf("longest stall in the survivors' %lu turns: %.1f ms\n", shared_->timed_calls.load(), stall_ms());
  }

 private:
  [[nodiscard]] const region::Tables& tables() const { return tables_of(chunk_); }

  [[nodiscard]] double stall_ms() const { return static_cast<double>(shared_->longest_stall_ns) / 1e6; }

  microseconds up_to(microseconds most) { return microseconds(1 + random_() % most.count()); }

  void run_round(std::size_t last_kill) {
    shared_->round_is_over = false;
    std::size_t victims_started = kills_;
    const auto start_victim = [&](std::size_t slot) {
      if (victims_started++ < last_kill) start(slot, [&] { run_victim(slot); });
    };
    for (std::size_t slot = 0; slot < kSurvivors; ++slot) start(slot, [&] { run_survivor(slot); });
    for (std::size_t slot = kSurvivors; slot < kSlots; ++slot) start_victim(slot);

    while (std::ranges::count(pids_, 0) != kSlots) {
      int status = 0;
      const auto slot = static_cast<std::size_t>(std::ranges::find(pids_, wait_for_worker(status)) - pids_.begin());
      if (WIFSTOPPED(status)) {
        hold_stopped(slot);
        continue;
      }
      pids_.at(slot) = 0;
      const bool was_killed = status == SIGKILL || status == W_EXITCODE(kEndedByTimer, 0);
      require(slot < kSurvivors ? status == 0 : was_killed, "a worker failed");
      if (slot < kSurvivors) continue;
      if (shared_->slots[slot].handing_over.exchange(false)) ++kills_in_hand_over_;
      shared_->round_is_over = ++kills_ == last_kill;
      // spaces_chunk_check is not used, since it may wait for the mutex while a worker that we have yet to resume holds
      // it.
      if (kills_ % 8 == 0) require_sound_as_it_is(chunk_);
      start_victim(slot);
    }
  }

  // Returns the next worker to end or stop.
  pid_t wait_for_worker(int& status) {
    if (options_.workers == ChildNamespace::kParents) return waitpid(-1, &status, WUNTRACED);
    for (;; shm::sleep_for(kPollEvery)) {
      if (shared_->slots[kStoppedSlot].asks_to_be_stopped.exchange(false)) kill(pids_[kStoppedSlot], SIGSTOP);
      if (const pid_t pid = waitpid(-1, &status, WUNTRACED | WNOHANG)) return pid;
    }
  }

  void start(std::size_t slot, const std::function<void()>& body) {
    random_.seed(random_());
    shared_->slots[slot].resumed = false;
    const pid_t pid = fork_into(options_.workers);
    pids_[slot] = pid;
    if (pid != 0) return;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    try {
      own_slot = &shared_->slots[slot];
      if (options_.workers == ChildNamespace::kOwn) {
        // The other half keep the supervisor's /proc, in which process 1 is somebody else.
        require(random_() % 2 == 0 || mount_own_proc(), "cannot mount /proc");
        own_slot->pid_namespace = shm::this_namespaces().pids;
      }
      body();
    } catch (const std::exception& error) {
      std::fprintf(stderr, "FAILED in a worker: %s\n", error.what());
      _exit(1);
    }
    _exit(0);
  }

  void run_survivor(std::size_t slot) {
    SoakWorker worker(chunk_, *shared_, shared_->slots[slot], random_());
    while (!shared_->round_is_over) {
      for (int turn = 0; turn < 50; ++turn) worker.take_timed_turn();
      shm::sleep_for(microseconds(200));  // leaves the cores to the victims
    }
  }

  [[noreturn]] void run_victim(std::size_t slot) {
    constexpr microseconds kLongestLifetime{1500};
    bool will_stop = slot == kStoppedSlot && random_() % 2 == 0;
    signal_self_after(up_to(kLongestLifetime), will_stop ? SIGSTOP : SIGKILL, options_.workers);
    if (random_() % 4 == 0) {
      succeed(spaces_chunk_destroy(chunk_));
      chunk_ = succeed(spaces_chunk_open(name_.c_str(), nullptr));
    }
    for (SoakWorker worker(chunk_, *shared_, shared_->slots[slot], random_());; worker.take_turn()) {
      if (will_stop && shared_->slots[slot].resumed) {
        will_stop = false;
        signal_self_after(up_to(kLongestLifetime / 4), SIGKILL, options_.workers);
      }
    }
  }

  // Across namespaces every worker is process 1, and only its namespace tells it from the others.
  [[nodiscard]] bool holds_mutex(std::size_t slot) const {
    const std::optional<region::LockOwner> owner = region::owner_of(tables(), region::LockKind::kAllocator);
    if (!owner) return false;
    if (options_.workers == ChildNamespace::kParents) return owner->pid == pids_.at(slot);
    const region::NamespaceEntry* const entry = tables().namespace_entry(owner->namespace_index);
    return entry != nullptr && entry->users.load().pid_namespace == shared_->slots[slot].pid_namespace;
  }

  // Some stops outlast the limit on stalls, which they would then break if a stopped worker held anybody up.
  void hold_stopped(std::size_t slot) {
    const shm::Duration started = shm::now();
    const bool is_in_mutex = holds_mutex(slot);
    shm::sleep_for(++stops_ % 500 == 10 ? milliseconds(150) : up_to(milliseconds(1)));
    if (is_in_mutex) {
      ++stops_in_mutex_;
      shared_->stopped_in_mutex_ns += (shm::now() - started).count();
    }
    shared_->slots[slot].resumed = true;
    kill(pids_[slot], random_() % 4 == 0 ? SIGKILL : SIGCONT);
  }

  // With every worker gone, only the blocks in the mailboxes and those of interrupted hand-overs may be left.
  void account_for_every_block() {
    spaces_chunk_reap(chunk_);
    succeed(spaces_chunk_check(chunk_));
    for (std::atomic<PackedBlock>& mailbox : shared_->mailboxes) {
      const StampedBlock block = unpack(chunk_, mailbox.exchange(PackedBlock::kNone));
      require(block.start == nullptr || block.is_intact(), "a published block was overwritten");
      succeed(spaces_chunk_free(block.start));
    }
    std::size_t leaks = 0;
    for (SpacesChunkEntry entry{}; spaces_chunk_walk(chunk_, &entry) == SPACES_CHUNK_OK;) {
      if (entry.isInUse == 0) continue;
      require(spaces_chunk_claim(entry.entry) != 0, "a dead worker's lease outlived a reap");
      succeed(spaces_chunk_free(entry.entry));
      ++leaks;
    }
    require(leaks <= kills_in_hand_over_ - hand_overs_accounted_, "more blocks leaked than hand-overs were cut short");
    hand_overs_accounted_ = kills_in_hand_over_;
    leaks_ += leaks;
    require_every_page_back(chunk_);
  }

  SoakOptions options_;
  std::mt19937_64 random_;
  std::string name_ = unique_name();
  SpacesChunk chunk_ = nullptr;
  Shared<SoakState> shared_;
  std::array<pid_t, kSlots> pids_{};
  std::size_t kills_ = 0;
  std::size_t stops_ = 0;
  std::size_t stops_in_mutex_ = 0;
  std::size_t kills_in_hand_over_ = 0;
  std::size_t hand_overs_accounted_ = 0;
  std::size_t leaks_ = 0;
};

int run(const SoakOptions& options) {
  const bool is_isolated = isolate_segments();
  if (options.workers == ChildNamespace::kOwn && !(is_isolated && continue_as_process_1())) {
    say_left_out("root, or user namespaces", "the soak across PID namespaces");
    return kSkipped;
  }
  spaces_set_error_handler(nullptr);
  std::signal(SIGALRM, report_hang);
  Supervisor(options).run();
  return 0;
}

}  // namespace
}  // namespace spaces::test

int main(int argc, char** argv) {
  const std::array<option, 5> known{{{"kills", required_argument, nullptr, 'k'},
                                     {"seed", required_argument, nullptr, 's'},
                                     {"namespaces", no_argument, nullptr, 'N'},
                                     {"stall-limit-ms", required_argument, nullptr, 'l'}}};
  try {
    spaces::test::SoakOptions options;
    for (int letter = 0; (letter = getopt_long(argc, argv, "", known.data(), nullptr)) != -1;) {
      if (letter == 'k') {
        options.kills = std::stoul(optarg);
      } else if (letter == 's') {
        options.seed = std::stoul(optarg);
      } else if (letter == 'l') {
        options.stall_limit_ms = std::stod(optarg);
      } else if (letter == 'N') {
        options.workers = spaces::test::ChildNamespace::kOwn;
      } else {
        std::fputs("usage: soak [--namespaces] [--kills N] [--seed N] [--stall-limit-ms MS]\n", stderr);
        return 2;
      }
    }
    return spaces::test::run(options);
  } catch (const std::exception& error) {
    std::printf("FAILED: %s\n", error.what());
    return 1;
  }
}
