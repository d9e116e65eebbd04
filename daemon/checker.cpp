#include "daemon/checker.hpp"

#include <fmt/core.h>

#include <cstring>

#include "region/audit.hpp"

namespace spaces::daemon {
namespace {

constexpr unsigned kIntervalsBetweenChecks = 10;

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

void Checker::look(shm::Duration now) {
  if (const auto done = check_.finish()) {
    record(done->result);
    due_ = now + pace_.rest(kIntervalsBetweenChecks, done->cost);
  }
  if (const Problem problem = header_problem()) {
    record(problem);
  } else if (now >= due_ && !check_.running()) {
    check_.start([this] { return first_problem(); });
  }
}

Checker::Problem Checker::header_problem() const {
  if (std::memcmp(&identity_, &tables_.header().identity, sizeof identity_) == 0) return std::nullopt;
  return "its header was overwritten";
}

Checker::Problem Checker::first_problem() const {
  FirstProblem first;
  region::audit(tables_, first);
  return first.text ? first.text : header_problem();
}

void Checker::record(const Problem& problem) {
  if (std::exchange(passed_, !problem) == !problem) return;
  if (problem) {
    uplink_.error(fmt::format("check failed: {}. spacesd changes nothing in it until it passes; see `spacesctl check`",
                              *problem));
  } else {
    uplink_.info("passes its check again");
  }
}

}  // namespace spaces::daemon
