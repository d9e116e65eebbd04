#include "daemon/supervisor/supervised_worker.hpp"

#include "daemon/supervisor/instance_lock.hpp"
#include "daemon/worker/worker.hpp"
#include "inspect/text.hpp"

namespace spaces::daemon {

SupervisedWorker::SupervisedWorker(const config::ChunkConfig& config, Schedule schedule)
    : SupervisedChild("spacesd-chunk", "chunk " + inspect::quote(config.name), "not kept"),
      config_(config),
      schedule_(schedule),
      ceiling_to_apply_(config.ceiling) {}

void SupervisedWorker::lock_instance() {
  if (!instance_lock_) instance_lock_ = take_instance_lock(config_.name);
}

void SupervisedWorker::reconfigure(const config::ChunkConfig& config, Schedule schedule) {
  // A ceiling that was deleted from the config is lifted.
  if (config.ceiling || config_.ceiling) ceiling_to_apply_ = config.ceiling.value_or(0);
  // Only the ceiling can change without a restart, since most settings need privileges that the worker has given up.
  // Keeping the worker is better, because it remembers what it has logged.
  config_.ceiling = config.ceiling;
  if (config != config_ || schedule.interval != schedule_.interval || !working() || !settled()) {
    restart();
  } else if (ceiling_to_apply_) {
    send_command(Message::with_value(MessageType::kApplyCeiling, *ceiling_to_apply_));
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
  run_worker(config_, ceiling_to_apply_, schedule_, supervisor);
}

void SupervisedWorker::handle_message(const Message& message) {
  if (message.type == MessageType::kReady) {
    ceiling_to_apply_.reset();
    note_working();
  } else if (message.type == MessageType::kRemoved) {
    restart();
  } else if (message.type == MessageType::kSample) {
    sample_ = message.body;
    asked_ = false;
  }
}

}  // namespace spaces::daemon
