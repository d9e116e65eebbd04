#include "daemon/worker/checker.hpp"

#include <fmt/core.h>

namespace spaces::daemon {
namespace {

constexpr unsigned kIntervalsBetweenChecks = 10;
// However often a check is asked for, checks take a twentieth of a core at most.
constexpr int kLeastPauseToWorkRatio = 19;

}  // namespace

Checker::Checker(const inspect::StatusReader& status, Schedule schedule, SupervisorChannel& supervisor)
    : status_(status), schedule_(schedule), supervisor_(supervisor) {
  const shm::Duration before = shm::read_clock(CLOCK_THREAD_CPUTIME_ID);
  record(first_problem());
  due_ = shm::now() + schedule_.pause_after(kIntervalsBetweenChecks, shm::read_clock(CLOCK_THREAD_CPUTIME_ID) - before);
}

void Checker::check_header() {
  if (const Problem problem = header_problem()) record(problem);
}

void Checker::poll(shm::Duration now) {
  if (const auto done = check_.finish()) {
    record(done->result ? done->result : header_problem());
    checked_at_ = started_at_;
    earliest_ = now + done->cost * kLeastPauseToWorkRatio;
    due_ = now + schedule_.pause_after(kIntervalsBetweenChecks, done->cost);
  }
  if (now < due_ || check_.running()) return;
  started_at_ = now;
  check_.start([this] { return first_problem(); });
}

Checker::Problem Checker::header_problem() const {
  if (!status_.header_was_overwritten()) return std::nullopt;
  return "its header was overwritten";
}

Checker::Problem Checker::first_problem() const {
  if (Problem problem = header_problem()) return problem;
  const std::optional<inspect::Problem> first = status_.first_problem();
  return first ? Problem(fmt::format("{} (at offset {})", first->what, first->offset)) : std::nullopt;
}

void Checker::record(const Problem& problem) {
  if (std::exchange(passed_, !problem) == !problem) return;
  if (problem) {
    supervisor_.error(
        fmt::format("check failed: {}. The chunk is damaged, and spacesd changes nothing in it until it passes; see "
                    "`spacesctl check`",
                    *problem));
  } else {
    supervisor_.info("passes its check again");
  }
}

}  // namespace spaces::daemon
