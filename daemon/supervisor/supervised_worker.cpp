#include "daemon/supervisor/supervised_worker.hpp"

#include "daemon/supervisor/instance_lock.hpp"
#include "inspect/text.hpp"

namespace spaces::daemon {

SupervisedWorker::SupervisedWorker(const config::ChunkConfig& config, Schedule schedule)
    : SupervisedChild("spacesd-chunk", "chunk " + inspect::quote(config.name), "not kept"),
      config_(config),
      schedule_(schedule),
      to_apply_{config.ceiling, config.quota} {}

void SupervisedWorker::lock_instance() {
  if (!instance_lock_) instance_lock_ = take_instance_lock(config_.name);
}

void SupervisedWorker::reconfigure(const config::ChunkConfig& config, Schedule schedule) {
  // A ceiling or a quota that was deleted from the config is lifted.
  if (config.ceiling || config_.ceiling) to_apply_.ceiling = config.ceiling.value_or(0);
  if (config.quota || config_.quota) to_apply_.quota = config.quota.value_or(0);
  // Only these two can change without a restart, since most settings need privileges that the worker has given up.
  // Keeping the worker is better, because it remembers what it has logged.
  config_.ceiling = config.ceiling;
  config_.quota = config.quota;
  if (config != config_ || schedule.interval != schedule_.interval || !working() || !settled()) {
    restart();
  } else if (to_apply_.ceiling || to_apply_.quota) {
    send_command(Message::with_value(MessageType::kApplyBounds, to_apply_));
  }
  config_ = config;
  schedule_ = schedule;
}

void SupervisedWorker::request_sample() {
  if (working() && !std::exchange(asked_, true)) send({MessageType::kTakeSample});
}

void SupervisedWorker::prepare() {
  lock_instance();
  sample_.clear();
  asked_ = false;
}

void SupervisedWorker::run_in_child(SupervisorChannel& supervisor) {
  run_worker(config_, to_apply_, schedule_, supervisor);
}

void SupervisedWorker::handle_message(const Message& message) {
  if (message.type == MessageType::kReady) {
    to_apply_.ceiling.reset();
    note_working();
  } else if (message.type == MessageType::kQuotaApplied) {
    if (message.body_as<std::size_t>() == to_apply_.quota) to_apply_.quota.reset();
  } else if (message.type == MessageType::kRemoved) {
    restart();
  } else if (message.type == MessageType::kSample) {
    sample_ = message.body;
    asked_ = false;
  }
}

}  // namespace spaces::daemon
