#include "daemon/worker.hpp"

#include <fmt/core.h>

#include <array>
#include <atomic>

#include "daemon/alarms.hpp"
#include "daemon/checker.hpp"
#include "daemon/chores.hpp"
#include "daemon/lessees.hpp"
#include "daemon/metrics.hpp"
#include "daemon/provision.hpp"
#include "inspect/error.hpp"

namespace spaces::daemon {
namespace {

using namespace std::chrono_literals;

// A client can take its first lease and die between two ticks, and its leases must still go within a second.
constexpr shm::Duration kLongestTick = 900ms;
constexpr shm::Duration kTickDuringTask = 10ms;
constexpr shm::Duration kTimeToFinishChore = 250ms;
constexpr shm::Duration kLongestStandstill = 30s;

class Worker {
 public:
  Worker(const ChunkConfig& config, std::optional<std::size_t> ceiling, Pace pace, Uplink& uplink)
      : name_(config.name),
        uplink_(uplink),
        tick_(std::min(pace.interval, kLongestTick)),
        ticks_per_look_(pace.interval / tick_),
        admin_(provision(config, ceiling, uplink)),
        warn_at_(config.warn_at),
        configured_ceiling_(config.ceiling.value_or(0)),
        checker_(tables(), pace, uplink),
        lessees_(region::match_namespace(admin_.mapping())),
        chores_(admin_, config.prefault, pace, uplink) {
    admin_.register_as_daemon();
    follow_verdict();
  }

  [[noreturn]] void run() {
    for (shm::Duration next_tick{};;) {
      const shm::Duration now = shm::now();
      chores_.collect();
      if (now >= next_tick) {
        tick(now);
        // On a grid that all workers share, so that an idle machine wakes once for them all.
        next_tick = (now / tick_ + 1) * tick_;
      }
      checker_.look(now);
      follow_verdict();
      if (checker_.passed()) {
        apply_configured_ceiling();
        chores_.start_next();
      }
      report_once_settled();
      const bool task_will_end =
          (chores_.running() && !held_up()) || (checker_.running() && alarms_ && alarms_->has_findings());
      wait_until(task_will_end ? std::min(next_tick, now + kTickDuringTask) : next_tick);
    }
  }

 private:
  [[nodiscard]] const region::Tables& tables() const { return admin_.tables(); }
  [[nodiscard]] bool held_up() const { return alarms_ && alarms_->held_up(); }

  // A damaged chunk's figures mean nothing, so it has no alarms, and what they had found is dropped.
  void follow_verdict() {
    if (!checker_.passed()) return alarms_.reset();
    if (!alarms_) alarms_.emplace(admin_, warn_at_, uplink_);
    alarms_->log_findings(checker_.checked_at());
    if (alarms_->has_findings()) checker_.hurry();
  }

  void apply_configured_ceiling() {
    if (!std::exchange(ceiling_is_ordered_, false)) return;
    apply_ceiling(admin_, configured_ceiling_, uplink_);
    chores_.ask_for_prefault();
  }

  void tick(shm::Duration now) {
    const std::optional<shm::SegmentStatus> status = shm::segment_status(admin_.segment());
    if (!status || status->removed) {
      uplink_.warn(fmt::format("segment {} was removed; clients that are attached keep it, and others get a new one",
                               static_cast<int>(admin_.segment())));
      end(Subject::kRemoved);
    }
    checker_.look_at_header();
    follow_verdict();
    look_for_the_dead();
    // Whatever the interval: a chore that waits for a client must be known as such before it is taken for stuck.
    if (alarms_) alarms_->look_at_locks(now);
    if (ticks_++ % ticks_per_look_ != 0) return;
    give_up_if_stuck(now);
    if (!alarms_) return;
    // An ordered ceiling that has yet to be applied was not lifted by anybody.
    if (!ceiling_is_ordered_) alarms_->look_at_counters(now, configured_ceiling_);
    if (alarms_->has_findings()) checker_.hurry();
    chores_.look(now);
    if (const std::uint64_t blocks = chores_.blocks_reaped() - std::exchange(reaped_, chores_.blocks_reaped())) {
      uplink_.info(fmt::format("reaped {} leased block{} of dead clients", blocks, blocks == 1 ? "" : "s"));
    }
  }

  void look_for_the_dead() {
    if (checker_.passed() && lessees_.any_to_reap(tables())) chores_.ask_for_reap();
  }

  // Bytes that were overwritten since the last check can send a chore round in circles, with the mutex held.
  void give_up_if_stuck(shm::Duration now) {
    const std::uint64_t sequence = tables().header().work.sequence.load();
    if (sequence != std::exchange(sequence_, sequence) || !chores_.running() || held_up()) {
      moved_at_ = now;
    } else if (now - moved_at_ > kLongestStandstill) {
      uplink_.exit_with({Subject::kGivingUp, "its worker made no progress, and ended itself"});
    }
  }

  void report_once_settled() {
    if (settled_ || (chores_.prefaulting() && checker_.passed() && !held_up())) return;
    settled_ = true;
    uplink_.send({Subject::kKeeping});
  }

  void wait_until(shm::Duration deadline) {
    std::array events{uplink_.awaited(), lessees_.awaited()};
    wait_for(events, deadline);
    if (events[1].revents != 0) {
      lessees_.forget_the_dead();
      look_for_the_dead();
    }
    if (events[0].revents == 0) return;
    std::optional<Message> order = uplink_.receive();
    if (!order) end(Subject::kLeaving);
    for (; order; order = uplink_.next()) obey(*order);
  }

  void obey(const Message& order) {
    if (order.subject == Subject::kTakeSample) {
      start_sample();
    } else if (const auto ceiling = order.held<std::size_t>(); ceiling && order.subject == Subject::kApplyCeiling) {
      configured_ceiling_ = *ceiling;
      ceiling_is_ordered_ = true;
      settled_ = false;
    }
  }

  void start_sample() {
    const WorkerFigures figures{checker_.passed(), alarms_ && alarms_->over_threshold(), held_up(),
                                chores_.blocks_reaped(), chores_.bytes_given_back()};
    start_thread([this, figures] {
      const Sample sample = chunk_metrics(name_, admin_.segment(), figures);
      const bool is_partial = !sample.trouble.empty();
      if (!sample_was_partial_.exchange(is_partial) && is_partial) {
        uplink_.warn("some of its metrics are missing: " + sample.trouble);
      }
      uplink_.send({Subject::kSample, sample.text});
    });
  }

  // To end inside the mutex is safe, but costs a client a repair.
  [[noreturn]] void end(Subject last_word) {
    chores_.collect(kTimeToFinishChore);
    uplink_.exit_with({last_word});
  }

  const std::string name_;
  Uplink& uplink_;
  const shm::Duration tick_;
  const std::int64_t ticks_per_look_;
  const region::AdminHandle admin_;
  const Threshold warn_at_;
  std::size_t configured_ceiling_;   // 0: none
  bool ceiling_is_ordered_ = false;  // and not yet applied
  std::optional<Alarms> alarms_;
  Checker checker_;
  Lessees lessees_;
  Chores chores_;
  std::int64_t ticks_ = 0;
  std::uint64_t reaped_ = 0;  // as last logged
  std::uint64_t sequence_ = 0;
  shm::Duration moved_at_{};
  bool settled_ = false;
  std::atomic<bool> sample_was_partial_ = false;
};

}  // namespace

void run_worker(const ChunkConfig& config, std::optional<std::size_t> ceiling, Pace pace, Uplink& uplink) {
  Worker worker(config, ceiling, pace, uplink);
  try {
    worker.run();
  } catch (const std::exception& error) {
    // From here, because its tasks may still be using it.
    uplink.exit_with({Subject::kGivingUp, inspect::cause_of(error)});
  }
}

}  // namespace spaces::daemon
