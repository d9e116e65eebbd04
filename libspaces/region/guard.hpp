#pragma once

#include <optional>

#include "base/process_lock.hpp"
#include "region/backing.hpp"
#include "region/tables.hpp"

namespace spaces::region {

// A region mapped for writing.
struct Mapping {
  Tables tables;
  Backing backing;
};

// Holds the region's mutex, which guards slabs' making and retiring, residence, clients and roots. If the last holder
// died, the region is repaired before the constructor returns.
class [[nodiscard]] Guard {
 public:
  // How long to wait for a holder that may be stopped.
  enum class Wait : std::uint8_t { kForever, kBriefly };

  explicit Guard(const Mapping& mapping, Wait wait = Wait::kForever);
  ~Guard();
  Guard(const Guard&) = delete;
  Guard& operator=(const Guard&) = delete;

  // False only after a brief wait. Nothing else may then be called.
  [[nodiscard]] bool is_held() const { return is_held_; }

  [[nodiscard]] const Mapping& mapping() const { return mapping_; }
  [[nodiscard]] const Tables& tables() const { return mapping_.tables; }
  [[nodiscard]] const Backing& backing() const { return mapping_.backing; }
  [[nodiscard]] const Geometry& geometry() const { return tables().geometry(); }
  [[nodiscard]] Header& header() const { return tables().header(); }

  // Names the pages that are about to change, for a repair and for readers that take no lock.
  void begin_slab_work(PageRun run) const;
  void end_work() const { header().work.kind.store(Work::Kind::kNone); }

 private:
  std::optional<shm::RobustMutex::Acquired> try_lock();

  const Mapping& mapping_;
  bool is_held_ = false;
  std::optional<ProcessLock> against_fork_;
};

}  // namespace spaces::region
