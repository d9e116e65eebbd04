#include "daemon/alarms.hpp"

#include <fmt/core.h>

#include "daemon/report.hpp"
#include "inspect/sizes.hpp"

namespace spaces::daemon {
namespace {

using inspect::format_size;

constexpr std::chrono::seconds kLongHold{1};
// So that a chunk which hovers at a limit does not flood the log.
constexpr double kAllClearShare = 0.95;
constexpr unsigned kQuietLooksToClear = 10;

std::string describe_holder(shm::SegmentId segment, pid_t pid) {
  if (const std::optional<inspect::ChunkReport> report = read_report(segment, inspect::Depth::kSummary)) {
    for (const auto& holder : {report->summary.mutex_holder, report->summary.lock_holder}) {
      if (holder && holder->pid == pid) return inspect::describe(*holder);
    }
  }
  return fmt::format("process {}", pid);
}

}  // namespace

Alarms::Alarms(const region::Keeper& keeper, Threshold warn_at, Uplink& uplink)
    : tables_(keeper.tables()),
      segment_(keeper.segment()),
      warn_at_(warn_at),
      uplink_(uplink),
      repairs_(tables_.header().repairs.load()),
      at_ceiling_{"at the ceiling", tables_.header().ceiling_refusals.load()},
      when_full_{"for lack of room", tables_.header().full_refusals.load()} {}

void Alarms::look_at_counters() {
  const region::Header& header = tables_.header();
  look_at_use();
  look_at_repairs();
  look_at(at_ceiling_, header.ceiling_refusals.load());
  look_at(when_full_, header.full_refusals.load());
}

void Alarms::look_at_locks(shm::Duration now) {
  const region::Header& header = tables_.header();
  look_at(mutex_, header.mutex.holder(), header.work.sequence.load(), now);
  look_at(user_lock_, header.user_mutex.holder(), header.locks_taken.load(), now);
}

// Free pages are left out, or a prefaulted chunk would always be full.
void Alarms::look_at_use() {
  const std::size_t footprint = tables_.footprint();
  const std::size_t used = footprint - std::min(footprint, tables_.geometry().bytes(tables_.idle_pages()));
  const std::size_t ceiling = tables_.header().ceiling.load();
  const bool is_capped = ceiling != 0 && ceiling < tables_.geometry().size;
  const std::size_t limit = is_capped ? ceiling : tables_.geometry().size;
  const double threshold =
      warn_at_.bytes != 0 ? static_cast<double>(warn_at_.bytes) : warn_at_.share * static_cast<double>(limit);
  const bool over = static_cast<double>(used) > threshold * (over_threshold_ ? kAllClearShare : 1.0);
  if (over == std::exchange(over_threshold_, over)) return;
  const std::string use = fmt::format("{} in use, {:.0f}% of its {} of {}", format_size(used),
                                      100.0 * static_cast<double>(used) / static_cast<double>(limit),
                                      is_capped ? "ceiling" : "size", format_size(limit));
  if (over) {
    uplink_.warn("over warn_at: " + use + "; `spacesctl stats` shows whose it is");
  } else {
    uplink_.info("back to normal: " + use);
  }
}

void Alarms::look_at_repairs() {
  const std::uint64_t repairs = tables_.header().repairs.load();
  if (repairs == std::exchange(repairs_, repairs)) return;
  uplink_.warn(
      fmt::format("repaired after a process died inside the allocator ({} in all); nothing was lost", repairs));
}

void Alarms::look_at(Refusals& refusals, std::uint64_t count) {
  const std::uint64_t more = count - std::exchange(refusals.seen, count);
  if (more != 0) {
    if (refusals.in_this_spell == 0) uplink_.warn(fmt::format("allocations are being refused {}", refusals.why));
    refusals.in_this_spell += more;
    refusals.quiet_looks = 0;
  } else if (refusals.in_this_spell != 0 && ++refusals.quiet_looks == kQuietLooksToClear) {
    uplink_.info(fmt::format("allocations no longer fail; {} did", std::exchange(refusals.in_this_spell, 0)));
  }
}

void Alarms::look_at(Hold& hold, pid_t holder, std::uint64_t turn, shm::Duration now) {
  if (holder != hold.holder || turn != hold.turn) {
    if (hold.too_long) {
      uplink_.info(fmt::format("the {} was released after {:.0f} s", hold.what,
                               std::chrono::duration<double>(now - hold.since).count()));
    }
    hold = {hold.what, holder, turn, now};
  } else if (holder != 0 && !hold.too_long && now - hold.since >= kLongHold && holder != getpid()) {
    hold.too_long = true;
    uplink_.warn(fmt::format("{} held too long by {}; other clients wait until it goes on or dies", hold.what,
                             describe_holder(segment_, holder)));
  }
}

}  // namespace spaces::daemon
