#include "daemon/worker/worker.hpp"

#include <fmt/core.h>

#include <array>
#include <atomic>

#include "daemon/metrics/metrics.hpp"
#include "daemon/worker/checker.hpp"
#include "daemon/worker/health_monitor.hpp"
#include "daemon/worker/lease_holders.hpp"
#include "daemon/worker/maintenance.hpp"
#include "daemon/worker/provision.hpp"
#include "daemon/worker/quota_setter.hpp"
#include "inspect/error.hpp"

namespace spaces::daemon {
namespace {

using namespace std::chrono_literals;

// A client can take its first lease and die between two ticks, and its leases must still be freed within a second.
constexpr shm::Duration kLongestTick = 900ms;
constexpr shm::Duration kTickDuringTask = 10ms;
constexpr shm::Duration kTimeToFinishJob = 250ms;
constexpr shm::Duration kLongestStall = 30s;

class Worker {
 public:
  Worker(const config::ChunkConfig& config, Bounds bounds, Schedule schedule, SupervisorChannel& supervisor)
      : name_(config.name),
        supervisor_(supervisor),
        tick_(std::min(schedule.interval, kLongestTick)),
        ticks_per_poll_(schedule.interval / tick_),
        admin_(provision(config, bounds.ceiling, supervisor)),
        status_(admin_),
        warn_at_(config.warn_at),
        configured_ceiling_(config.ceiling.value_or(0)),
        checker_(status_, schedule, supervisor),
        lease_holders_(status_),
        maintenance_(admin_, status_, config.prefault, schedule, supervisor),
        quota_setter_(admin_, schedule, supervisor) {
    admin_.register_as_daemon();
    maintenance_.request_prefault(configured_ceiling_);
    if (bounds.quota) quota_setter_.request(*bounds.quota);
    apply_check_result();
  }

  [[noreturn]] void run() {
    for (shm::Duration next_tick{};;) {
      const shm::Duration now = shm::now();
      maintenance_.collect();
      if (now >= next_tick) {
        tick(now);
        // Ticks fall on multiples of the period, so that an idle machine wakes once for all workers.
        next_tick = (now / tick_ + 1) * tick_;
      }
      checker_.poll(now);
      apply_check_result();
      if (checker_.passed()) {
        apply_configured_ceiling();
        maintenance_.start_next();
      }
      quota_setter_.poll(now, checker_.passed());
      report_once_settled();
      const bool task_will_end = quota_setter_.running() || (maintenance_.running() && !is_blocked()) ||
                                 (checker_.running() && health_ && health_->has_pending_lines());
      wait_until(task_will_end ? std::min(next_tick, now + kTickDuringTask) : next_tick);
    }
  }

 private:
  [[nodiscard]] bool is_blocked() const { return health_ && health_->is_blocked(); }

  // A damaged chunk's figures mean nothing, so its health monitor is dropped, along with any lines not yet logged.
  void apply_check_result() {
    if (!checker_.passed()) return health_.reset();
    if (!health_) health_.emplace(status_, admin_.segment(), warn_at_, supervisor_);
    health_->log_pending_lines(checker_.checked_at());
    if (health_->has_pending_lines()) checker_.expedite();
  }

  void apply_configured_ceiling() {
    if (!std::exchange(ceiling_is_pending_, false)) return;
    apply_ceiling(admin_, configured_ceiling_, supervisor_);
    maintenance_.request_prefault(configured_ceiling_);
  }

  void tick(shm::Duration now) {
    const std::optional<shm::SegmentStatus> status = shm::segment_status(admin_.segment());
    if (!status || status->removed) {
      supervisor_.warn(
          fmt::format("segment {} was removed; clients that are attached keep it, and others get a new one",
                      static_cast<int>(admin_.segment())));
      end(MessageType::kRemoved);
    }
    checker_.check_header();
    apply_check_result();
    reap_if_any_died();
    // The locks are polled at every tick, whatever the interval, so that a job that waits for a client is not mistaken
    // for a stuck one.
    if (health_) health_->poll_locks(now);
    if (ticks_++ % ticks_per_poll_ != 0) return;
    exit_if_stuck(now);
    if (checker_.passed()) admin_.renew_markers();
    if (!health_) return;
    // A new ceiling that has yet to be applied must not be reported as lifted.
    if (!ceiling_is_pending_) health_->poll_counters(now, configured_ceiling_);
    if (health_->has_pending_lines()) checker_.expedite();
    maintenance_.poll(now);
    if (const std::uint64_t blocks =
            maintenance_.blocks_reaped() - std::exchange(reaped_, maintenance_.blocks_reaped())) {
      supervisor_.info(fmt::format("reaped {} leased block{} of dead clients", blocks, blocks == 1 ? "" : "s"));
    }
  }

  void reap_if_any_died() {
    if (checker_.passed() && lease_holders_.any_to_reap()) maintenance_.request_reap();
  }

  // Bytes that were overwritten since the last check can make a job loop for ever, with the mutex held.
  void exit_if_stuck(shm::Duration now) {
    const std::uint64_t sequence = status_.mutex().sequence;
    if (sequence != std::exchange(sequence_, sequence) || !maintenance_.running() || is_blocked()) {
      progressed_at_ = now;
    } else if (now - progressed_at_ > kLongestStall) {
      supervisor_.exit_with({MessageType::kFatalError, "its worker made no progress, and ended itself"});
    }
  }

  void report_once_settled() {
    const bool is_applying = (maintenance_.prefaulting() && !is_blocked()) || quota_setter_.awaits_first_try();
    if (settled_ || (is_applying && checker_.passed())) return;
    settled_ = true;
    supervisor_.send({MessageType::kReady});
  }

  void wait_until(shm::Duration deadline) {
    std::array events{supervisor_.poll_entry(), lease_holders_.poll_entry()};
    wait_for(events, deadline);
    if (events[1].revents != 0) {
      lease_holders_.drop_exited();
      reap_if_any_died();
    }
    if (events[0].revents == 0) return;
    std::optional<Message> command = supervisor_.receive();
    if (!command) end(MessageType::kExiting);
    for (; command; command = supervisor_.next()) handle_command(*command);
  }

  void handle_command(const Message& command) {
    if (command.type == MessageType::kTakeSample) {
      start_sample();
    } else if (const auto bounds = command.body_as<Bounds>(); bounds && command.type == MessageType::kApplyBounds) {
      if (bounds->ceiling) {
        configured_ceiling_ = *bounds->ceiling;
        ceiling_is_pending_ = true;
      }
      if (bounds->quota) quota_setter_.request(*bounds->quota);
      settled_ = false;
    }
  }

  void start_sample() {
    const WorkerStats stats{
        checker_.passed(),          health_ && health_->over_threshold(), is_blocked(),
        quota_setter_.is_pending(), maintenance_.blocks_reaped(),         maintenance_.bytes_given_back()};
    start_thread([this, stats] {
      const Sample sample = chunk_metrics(name_, admin_.segment(), stats);
      const bool is_partial = !sample.failure.empty();
      if (!sample_was_partial_.exchange(is_partial) && is_partial) {
        supervisor_.warn("some of its metrics are missing: " + sample.failure);
      }
      supervisor_.send({MessageType::kSample, sample.text});
    });
  }

  // Gives a running job time to finish, and exits. Exiting with the mutex held is safe, but costs a client a repair.
  [[noreturn]] void end(MessageType last_message) {
    maintenance_.collect(kTimeToFinishJob);
    supervisor_.exit_with({last_message});
  }

  const std::string name_;
  SupervisorChannel& supervisor_;
  const shm::Duration tick_;
  const std::int64_t ticks_per_poll_;
  const region::AdminHandle admin_;
  const inspect::StatusReader status_;
  const config::Threshold warn_at_;
  std::size_t configured_ceiling_;   // 0 means no ceiling
  bool ceiling_is_pending_ = false;  // configured_ceiling_ has yet to be applied
  std::optional<HealthMonitor> health_;
  Checker checker_;
  LeaseHolders lease_holders_;
  Maintenance maintenance_;
  QuotaSetter quota_setter_;
  std::int64_t ticks_ = 0;
  std::uint64_t reaped_ = 0;  // the count of reaped blocks when it was last logged
  std::uint64_t sequence_ = 0;
  shm::Duration progressed_at_{};
  bool settled_ = false;
  std::atomic<bool> sample_was_partial_ = false;
};

}  // namespace

void run_worker(const config::ChunkConfig& config, Bounds bounds, Schedule schedule, SupervisorChannel& supervisor) {
  Worker worker(config, bounds, schedule, supervisor);
  try {
    worker.run();
  } catch (const std::exception& error) {
    // The process exits from here, without destroying the worker, because its tasks may still be using it.
    supervisor.exit_with({MessageType::kFatalError, inspect::cause_of(error)});
  }
}

}  // namespace spaces::daemon
