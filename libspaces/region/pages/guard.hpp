#pragma once

#include <optional>

#include "base/process_lock.hpp"
#include "region/format/tables.hpp"
#include "region/pages/region_lock.hpp"
#include "region/pages/wait.hpp"

namespace spaces::region {

// Proof that this thread holds the region's mutex, which protects the making and retiring of slabs, the footprint, the
// client table and the roots. A function that needs the mutex takes a Guard as an argument. To get one, make a
// PageLock.
class Guard {
 public:
  Guard(const Guard&) = delete;
  Guard& operator=(const Guard&) = delete;

  // Returns false if the wait ran out. No other member may then be called.
  [[nodiscard]] bool is_held() const { return is_held_; }

  [[nodiscard]] const Mapping& mapping() const { return mapping_; }
  [[nodiscard]] const Tables& tables() const { return mapping_.tables; }
  [[nodiscard]] const Backing& backing() const { return mapping_.backing; }
  [[nodiscard]] const Geometry& geometry() const { return tables().geometry(); }
  [[nodiscard]] Header& header() const { return tables().header(); }

  // Records the pages that are about to change, for a repair and for readers that take no lock.
  void begin_slab_work(PageRun run) const;
  void end_work() const { header().work.kind.store(Work::Kind::kNone); }

 protected:
  Guard(const Mapping& mapping, const Wait& wait);
  ~Guard();

  // Returns whether the last holder died with the mutex.
  [[nodiscard]] bool needs_repair() const { return needs_repair_; }

 private:
  bool try_lock_for(shm::Duration timeout);

  const Mapping& mapping_;
  RegionLock lock_;
  bool is_held_ = false;
  bool needs_repair_ = false;
  std::optional<ProcessLock> against_fork_;
};

}  // namespace spaces::region
