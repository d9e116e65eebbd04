#include "harness/team.hpp"

#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <span>
#include <stdexcept>
#include <thread>
#include <vector>

#include "harness/trial.hpp"

namespace spaces::bench {
namespace {

bool has_ended(pid_t process) {
  siginfo_t info{};
  return waitid(P_PID, static_cast<id_t>(process), &info, WEXITED | WNOHANG | WNOWAIT) != 0 || info.si_pid != 0;
}

}  // namespace

double run_team(Workers kind, std::size_t size, std::chrono::duration<double> window,
                const std::function<void(Worker&)>& work) {
  using Clock = std::chrono::steady_clock;
  const auto all = make_team_shared<std::array<Worker, 64>>();
  if (size > all->size()) throw std::invalid_argument("too many workers");
  const std::span<Worker> team(all->data(), size);

  std::vector<std::jthread> threads;
  std::vector<pid_t> processes;
  for (Worker& worker : team) {
    worker.number_ = static_cast<std::size_t>(&worker - team.data());
    const auto run = [&work, &worker]() noexcept {
      pin_to_processor(worker.number());
      work(worker);
    };
    if (kind == Workers::kThreads) {
      threads.emplace_back(run);
    } else if (processes.emplace_back(fork()) == 0) {
      prctl(PR_SET_PDEATHSIG, SIGKILL);
      run();
      _exit(0);
    }
  }

  for (const Worker& worker : team) {
    while (!worker.started_) {
      if (kind == Workers::kProcesses && has_ended(processes[worker.number_]))
        throw std::runtime_error("a worker failed");
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
  }
  const auto count = [&] {
    std::uint64_t total = 0;
    for (const Worker& worker : team) total += worker.count_;
    return total;
  };
  std::this_thread::sleep_for(window / 3);
  const Clock::time_point start = Clock::now();
  const std::uint64_t before = count();
  std::this_thread::sleep_for(window);
  const double rate =
      static_cast<double>(count() - before) / std::chrono::duration<double>(Clock::now() - start).count();

  for (Worker& worker : team) worker.stop_ = true;
  for (const pid_t process : processes) {
    int status = 0;
    if (waitpid(process, &status, 0) != process || status != 0) throw std::runtime_error("a worker failed");
  }
  return rate;
}

}  // namespace spaces::bench
