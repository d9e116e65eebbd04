#include "daemon/checker.hpp"

#include <fmt/core.h>

#include <cstring>

#include "inspect/problems.hpp"
#include "region/chunk/check.hpp"

namespace spaces::daemon {
namespace {

constexpr unsigned kIntervalsBetweenChecks = 10;
// However often a check is asked for, checks take a twentieth of a core at most.
constexpr int kRestPerHurriedWork = 19;

struct FirstProblem final : region::ProblemSink {
  bool take(const region::Problem& problem) override {
    text = fmt::format("{} (at offset {})", problem.what.view(), problem.offset);
    return false;
  }

  std::optional<std::string> text;
};

}  // namespace

Checker::Checker(const region::Tables& tables, Pace pace, Uplink& uplink)
    : tables_(tables), identity_(tables.header().identity), pace_(pace), uplink_(uplink) {
  const shm::Duration before = shm::read_clock(CLOCK_THREAD_CPUTIME_ID);
  record(first_problem());
  due_ = shm::now() + pace_.rest(kIntervalsBetweenChecks, shm::read_clock(CLOCK_THREAD_CPUTIME_ID) - before);
}

void Checker::look_at_header() {
  if (const Problem problem = header_problem()) record(problem);
}

void Checker::look(shm::Duration now) {
  if (const auto done = check_.finish()) {
    record(done->result ? done->result : header_problem());
    checked_at_ = started_at_;
    earliest_ = now + done->cost * kRestPerHurriedWork;
    due_ = now + pace_.rest(kIntervalsBetweenChecks, done->cost);
  }
  if (now < due_ || check_.running()) return;
  started_at_ = now;
  check_.start([this] { return first_problem(); });
}

Checker::Problem Checker::header_problem() const {
  const bool is_same_chunk = std::memcmp(&identity_, &tables_.header().identity, sizeof identity_) == 0;
  if (is_same_chunk && !inspect::header_is_damaged(tables_)) return std::nullopt;
  return "its header was overwritten";
}

Checker::Problem Checker::first_problem() const {
  if (Problem problem = header_problem()) return problem;
  FirstProblem first;
  region::check_tables(tables_, first);
  return first.text;
}

void Checker::record(const Problem& problem) {
  if (std::exchange(passed_, !problem) == !problem) return;
  if (problem) {
    uplink_.error(
        fmt::format("check failed: {}. The chunk is damaged, and spacesd changes nothing in it until it passes; see "
                    "`spacesctl check`",
                    *problem));
  } else {
    uplink_.info("passes its check again");
  }
}

}  // namespace spaces::daemon
