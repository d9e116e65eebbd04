#pragma once

#include <cstdint>
#include <deque>

#include "daemon/config.hpp"
#include "daemon/uplink.hpp"
#include "region/chunk/admin_handle.hpp"

namespace spaces::daemon {

// Reads a chunk's header, and logs each trouble once when it begins and once when it ends. It takes no lock.
class Alarms {
 public:
  Alarms(const region::AdminHandle& admin, Threshold warn_at, Uplink& uplink);

  // A counter that moved may have been overwritten, so what this finds is held back for log_findings.
  // `configured_ceiling` is the config's, or 0 if it sets none.
  void look_at_counters(shm::Duration now, std::size_t configured_ceiling);
  [[nodiscard]] bool has_findings() const { return !findings_.empty(); }
  // Logs what was found up to `checked`, the start of a check that the chunk then passed.
  void log_findings(shm::Duration checked);

  void look_at_locks(shm::Duration now);

  [[nodiscard]] bool over_threshold() const { return over_threshold_; }
  // Another process has held the mutex or the chunk's lock for too long.
  [[nodiscard]] bool held_up() const { return mutex_.too_long || user_lock_.too_long; }

 private:
  struct Refusals {
    const char* why;
    std::uint64_t seen;
    std::uint64_t in_this_spell = 0;
    unsigned quiet_looks = 0;
  };

  struct Hold {
    const char* what;
    pid_t holder = 0;
    std::uint64_t turn = 0;  // tells one hold from the same process's next
    shm::Duration since{};
    bool too_long = false;
  };

  struct Finding {
    shm::Duration seen;
    Message line;
  };

  void note(Subject level, std::string text) { findings_.push_back({looked_at_, {level, std::move(text)}}); }
  void look_at_ceiling(std::size_t ceiling, std::size_t configured);
  void look_at_use(std::size_t ceiling);
  void look_at_repairs();
  void look_at(Refusals& refusals, std::uint64_t count);
  void look_at(Hold& hold, pid_t holder, std::uint64_t turn, shm::Duration now);

  const region::Tables& tables_;
  shm::SegmentId segment_;
  Threshold warn_at_;
  Uplink& uplink_;
  shm::Duration looked_at_{};
  std::deque<Finding> findings_;
  bool ceiling_is_lifted_ = false;
  bool over_threshold_ = false;
  std::uint64_t repairs_;
  Refusals at_ceiling_;
  Refusals when_full_;
  Hold mutex_{"mutex"};
  Hold user_lock_{"lock"};
};

}  // namespace spaces::daemon
