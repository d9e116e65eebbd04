#include "daemon/alarms.hpp"

#include <fmt/core.h>

#include "inspect/catalog.hpp"
#include "inspect/error.hpp"
#include "inspect/sizes.hpp"

namespace spaces::daemon {
namespace {

using inspect::format_size;

constexpr std::chrono::seconds kLongHold{1};
// So that a chunk which hovers at a limit does not flood the log.
constexpr double kAllClearShare = 0.95;
constexpr unsigned kQuietLooksToClear = 10;

std::string describe_holder(shm::SegmentId segment, pid_t pid) {
  try {
    const inspect::ChunkSummary chunk = summarize(inspect::open_chunk(segment), std::nullopt);
    for (const auto& holder : {chunk.mutex_holder, chunk.lock_holder}) {
      if (holder && holder->pid == pid) return inspect::describe(*holder);
    }
  } catch (const inspect::Error&) {
    // Its pid is enough to find it by.
  }
  return fmt::format("process {}", pid);
}

}  // namespace

Alarms::Alarms(const region::AdminHandle& admin, Threshold warn_at, Uplink& uplink)
    : tables_(admin.tables()),
      segment_(admin.segment()),
      warn_at_(warn_at),
      uplink_(uplink),
      repairs_(tables_.header().repairs.load()),
      at_ceiling_{"at the ceiling", tables_.header().ceiling_refusals.load()},
      when_full_{"for lack of room", tables_.header().full_refusals.load()} {}

void Alarms::look_at_counters(shm::Duration now, std::size_t configured_ceiling) {
  const region::Header& header = tables_.header();
  looked_at_ = now;
  const std::size_t ceiling = header.ceiling.load();
  look_at_ceiling(ceiling, configured_ceiling);
  // A chunk is no less full because somebody lifted its ceiling.
  look_at_use(ceiling_is_lifted_ ? configured_ceiling : ceiling);
  look_at_repairs();
  look_at(at_ceiling_, header.ceiling_refusals.load());
  look_at(when_full_, header.full_refusals.load());
}

void Alarms::log_findings(shm::Duration checked) {
  for (; has_findings() && findings_.front().seen <= checked; findings_.pop_front())
    uplink_.send(findings_.front().line);
}

void Alarms::look_at_locks(shm::Duration now) {
  const region::Header& header = tables_.header();
  look_at(mutex_, header.mutex.holder(), header.work.sequence.load(), now);
  look_at(user_lock_, header.lock_mutex.holder(), header.locks_taken.load(), now);
}

void Alarms::look_at_ceiling(std::size_t ceiling, std::size_t configured) {
  const bool is_lifted = configured != 0 && (ceiling == 0 || ceiling > configured);
  if (is_lifted == std::exchange(ceiling_is_lifted_, is_lifted)) return;
  if (!is_lifted) return note(Subject::kInfo, "its ceiling is within the config's again");
  note(Subject::kWarning,
       fmt::format("its ceiling was lifted from the config's {} to {}, by a client or spacesctl; a reload restores it",
                   format_size(configured), inspect::format_ceiling(ceiling)));
}

// Free pages are left out, or a prefaulted chunk would always be full.
void Alarms::look_at_use(std::size_t ceiling) {
  const std::size_t footprint = tables_.footprint();
  const std::size_t used = footprint - std::min(footprint, tables_.geometry().bytes(tables_.idle_pages()));
  const bool is_capped = ceiling != 0 && ceiling < tables_.geometry().size;
  const std::size_t limit = is_capped ? ceiling : tables_.geometry().size;
  const double threshold =
      warn_at_.bytes != 0 ? static_cast<double>(warn_at_.bytes) : warn_at_.share * static_cast<double>(limit);
  const bool over = static_cast<double>(used) > threshold * (over_threshold_ ? kAllClearShare : 1.0);
  if (over == std::exchange(over_threshold_, over)) return;
  const char* const limit_name = ceiling_is_lifted_ ? "configured ceiling" : "ceiling";
  const std::string use = fmt::format("{} in use, {:.0f}% of its {} of {}", format_size(used),
                                      100.0 * static_cast<double>(used) / static_cast<double>(limit),
                                      is_capped ? limit_name : "size", format_size(limit));
  if (over) {
    note(Subject::kWarning, "over warn_at: " + use + "; `spacesctl stats` shows whose it is");
  } else {
    note(Subject::kInfo, "back to normal: " + use);
  }
}

void Alarms::look_at_repairs() {
  const std::uint64_t repairs = tables_.header().repairs.load();
  if (repairs == std::exchange(repairs_, repairs)) return;
  note(Subject::kWarning,
       fmt::format("repaired after a process died inside the allocator ({} in all); nothing was lost", repairs));
}

void Alarms::look_at(Refusals& refusals, std::uint64_t count) {
  const std::uint64_t more = count - std::exchange(refusals.seen, count);
  if (more != 0) {
    if (refusals.in_this_spell == 0)
      note(Subject::kWarning, fmt::format("allocations are being refused {}", refusals.why));
    refusals.in_this_spell += more;
    refusals.quiet_looks = 0;
  } else if (refusals.in_this_spell != 0 && ++refusals.quiet_looks == kQuietLooksToClear) {
    note(Subject::kInfo, fmt::format("allocations no longer fail; {} did", std::exchange(refusals.in_this_spell, 0)));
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
