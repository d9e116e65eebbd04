#pragma once

#include <optional>
#include <string>

#include "daemon/pace.hpp"
#include "daemon/task.hpp"
#include "daemon/uplink.hpp"
#include "region/tables.hpp"

namespace spaces::daemon {

// Checks a chunk as `spacesctl check` does: at once, then now and again. Logs when the verdict changes.
class Checker {
 public:
  Checker(const region::Tables& tables, Pace pace, Uplink& uplink);

  void look(shm::Duration now);
  [[nodiscard]] bool passed() const { return passed_; }

 private:
  using Problem = std::optional<std::string>;

  [[nodiscard]] Problem header_problem() const;
  [[nodiscard]] Problem first_problem() const;
  void record(const Problem& problem);

  const region::Tables& tables_;
  const region::Identity identity_;
  Pace pace_;
  Uplink& uplink_;
  Task<Problem> check_;
  shm::Duration due_{};
  bool passed_ = true;
};

}  // namespace spaces::daemon
