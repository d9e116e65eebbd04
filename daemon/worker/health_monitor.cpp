#include "daemon/worker/health_monitor.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "inspect/catalog.hpp"
#include "inspect/error.hpp"
#include "inspect/sizes.hpp"

namespace spaces::daemon {
namespace {

using inspect::format_size;

constexpr std::chrono::seconds kLongHold{1};
// These margins keep a chunk that hovers at a limit from flooding the log.
constexpr double kHysteresisShare = 0.95;
constexpr unsigned kQuietPollsToClear = 10;
constexpr std::size_t kMostClientsNamed = 20;

std::string describe_holder(shm::SegmentId segment, region::LockKind kind, pid_t pid) {
  try {
    const inspect::ChunkSummary chunk = summarize(inspect::open_chunk(segment), std::nullopt);
    const auto& holder = kind == region::LockKind::kAllocator ? chunk.mutex_holder : chunk.lock_holder;
    if (holder && holder->pid == pid) return inspect::describe(*holder);
  } catch (const inspect::Error&) {
    // The pid alone is enough to find the holder.
  }
  return fmt::format("process {}", pid);
}

std::string describe_refusal(shm::SegmentId segment, const inspect::ClientRefusals& refused) {
  try {
    const inspect::ChunkView view = inspect::open_chunk(segment);
    const region::ClientSlot* const slot = view.tables().client(refused.client);
    const std::optional<inspect::Client> client = slot != nullptr ? read_client(view, *slot) : std::nullopt;
    if (client && client->process == refused.process) {
      const bool quota_is_known = client->attached && client->quota;
      return describe(*client) + " was refused at its quota" +
             (quota_is_known ? " of " + format_size(*client->quota) : "");
    }
  } catch (const inspect::Error&) {
    // The pid alone is enough to find the client.
  }
  return fmt::format("process {} was refused at its quota", refused.process.pid());
}

}  // namespace

HealthMonitor::HealthMonitor(const inspect::StatusReader& status, shm::SegmentId segment, config::Threshold warn_at,
                             SupervisorChannel& supervisor)
    : status_(status),
      segment_(segment),
      warn_at_(warn_at),
      supervisor_(supervisor),
      repairs_(status.counters().repairs),
      at_ceiling_{"at the ceiling", status.counters().ceiling_refusals},
      when_full_{"for lack of room", status.counters().full_refusals},
      at_quota_{"at a quota", status.counters().quota_refusals},
      refused_(status.refused_clients()) {}

void HealthMonitor::poll_counters(shm::Duration now, std::size_t configured_ceiling) {
  const inspect::Counters counters = status_.counters();
  polled_at_ = now;
  check_ceiling(counters.ceiling, configured_ceiling);
  // Usage is measured against the configured ceiling even if somebody lifted it, since that makes the chunk no less
  // full.
  check_usage(counters, ceiling_is_lifted_ ? configured_ceiling : counters.ceiling);
  check_repairs(counters.repairs);
  check_refusals(at_ceiling_, counters.ceiling_refusals);
  check_refusals(when_full_, counters.full_refusals);
  check_refusals(at_quota_, counters.quota_refusals);
  name_refused_clients();
}

void HealthMonitor::log_pending_lines(shm::Duration checked) {
  for (; has_pending_lines() && pending_.front().seen <= checked; pending_.pop_front())
    supervisor_.send(pending_.front().line);
}

void HealthMonitor::poll_locks(shm::Duration now) {
  check_lock(mutex_, status_.mutex(), now);
  check_lock(user_lock_, status_.user_lock(), now);
}

void HealthMonitor::check_ceiling(std::size_t ceiling, std::size_t configured) {
  const bool is_lifted = configured != 0 && (ceiling == 0 || ceiling > configured);
  if (is_lifted == std::exchange(ceiling_is_lifted_, is_lifted)) return;
  if (!is_lifted) return defer_line(MessageType::kInfo, "its ceiling is within the config's again");
  defer_line(
      MessageType::kWarning,
      fmt::format("its ceiling was lifted from the config's {} to {}, by a client or spacesctl; a reload restores it",
                  format_size(configured), inspect::format_ceiling(ceiling)));
}

// Free pages do not count as used, or a prefaulted chunk would always be full.
void HealthMonitor::check_usage(const inspect::Counters& counters, std::size_t ceiling) {
  const std::size_t used = counters.footprint - std::min(counters.footprint, counters.idle_bytes);
  const bool is_capped = ceiling != 0 && ceiling < counters.size;
  const std::size_t limit = is_capped ? ceiling : counters.size;
  const double threshold =
      warn_at_.bytes != 0 ? static_cast<double>(warn_at_.bytes) : warn_at_.share * static_cast<double>(limit);
  const bool over = static_cast<double>(used) > threshold * (over_threshold_ ? kHysteresisShare : 1.0);
  if (over == std::exchange(over_threshold_, over)) return;
  const char* const limit_name = ceiling_is_lifted_ ? "configured ceiling" : "ceiling";
  const std::string use = fmt::format("{} in use, {:.0f}% of its {} of {}", format_size(used),
                                      100.0 * static_cast<double>(used) / static_cast<double>(limit),
                                      is_capped ? limit_name : "size", format_size(limit));
  if (over) {
    defer_line(MessageType::kWarning, "over warn_at: " + use + "; `spacesctl stats` shows whose it is");
  } else {
    defer_line(MessageType::kInfo, "back to normal: " + use);
  }
}

void HealthMonitor::check_repairs(std::uint64_t repairs) {
  if (repairs == std::exchange(repairs_, repairs)) return;
  defer_line(MessageType::kWarning,
             fmt::format("repaired after a process died inside the allocator ({} in all); nothing was lost", repairs));
}

void HealthMonitor::check_refusals(Refusals& refusals, std::uint64_t count) {
  const std::uint64_t more = count - std::exchange(refusals.seen, count);
  if (more != 0) {
    if (refusals.unreported == 0)
      defer_line(MessageType::kWarning, fmt::format("allocations are being refused {}", refusals.why));
    refusals.unreported += more;
    refusals.quiet_polls = 0;
  } else if (refusals.unreported != 0 && ++refusals.quiet_polls == kQuietPollsToClear) {
    defer_line(MessageType::kInfo,
               fmt::format("allocations no longer fail; {} did", std::exchange(refusals.unreported, 0)));
  }
}

// A client's own count rises after the chunk's, so it is read at every poll until the refusals have ended.
void HealthMonitor::name_refused_clients() {
  if (at_quota_.unreported == 0) return named_.clear();
  const std::vector<inspect::ClientRefusals> before = std::exchange(refused_, status_.refused_clients());
  for (const inspect::ClientRefusals& refused : refused_) {
    if (named_.size() == kMostClientsNamed) return;
    const auto is_same = [&](const inspect::ClientRefusals& other) {
      return other.client == refused.client && other.process == refused.process;
    };
    const auto earlier = std::ranges::find_if(before, is_same);
    if ((earlier != before.end() && earlier->count == refused.count) || std::ranges::any_of(named_, is_same)) continue;
    named_.push_back(refused);
    defer_line(MessageType::kWarning, describe_refusal(segment_, refused));
  }
}

void HealthMonitor::check_lock(LockWatch& watch, inspect::LockState state, shm::Duration now) {
  const pid_t holder = state.holder;
  if (holder != watch.state.holder || state.sequence != watch.state.sequence) {
    if (watch.too_long) {
      supervisor_.info(fmt::format("the {} was released after {:.0f} s", watch.what,
                                   std::chrono::duration<double>(now - watch.since).count()));
    }
    watch = {watch.what, watch.kind, state, now};
  } else if (holder != 0 && !watch.too_long && now - watch.since >= kLongHold && !state.is_ours) {
    watch.too_long = true;
    supervisor_.warn(fmt::format("{} held too long by {}; other clients wait until it goes on or dies", watch.what,
                                 describe_holder(segment_, watch.kind, holder)));
  }
}

}  // namespace spaces::daemon
