#include "daemon/process/supervised_child.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "daemon/process/log.hpp"
#include "inspect/error.hpp"

namespace spaces::daemon {
namespace {

using namespace std::chrono_literals;

constexpr shm::Duration kShortestPause = 50ms;
constexpr shm::Duration kLongestPause = 5s;
constexpr shm::Duration kTimeToEnd = 2s;

}  // namespace

pollfd SupervisedChild::poll_entry() {
  return child_ ? child_->channel().poll_entry() : pollfd{.fd = -1, .events = 0, .revents = 0};
}

void SupervisedChild::exchange_messages() {
  if (!child_) return;
  Channel& channel = child_->channel();
  channel.flush();
  channel.read();
  while (const std::optional<Message> message = channel.next()) dispatch(*message);
  if (channel.closed()) due_ = std::min(due_, shm::now() + kTimeToEnd);
}

void SupervisedChild::dispatch(const Message& message) {
  switch (message.type) {
    case MessageType::kInfo:
      return log::info(label_ + ": " + message.body);
    case MessageType::kWarning:
      return log::warn(label_ + ": " + message.body);
    case MessageType::kError:
      return log::error(label_ + ": " + message.body);
    case MessageType::kFatalError:
      fatal_error_ = message.body;
      return;
    default:
      if (!exit_requested_) handle_message(message);
  }
}

void SupervisedChild::handle_exit() {
  const std::optional<std::string> ending = child_ ? child_->try_wait() : std::nullopt;
  if (!ending) return;
  while (child_->channel().read()) {
  }
  exchange_messages();
  child_.reset();
  const std::optional<std::string> fatal_error = std::exchange(fatal_error_, std::nullopt);
  if (std::exchange(exit_requested_, false)) {
    due_ = disabled_ ? kNever : shm::Duration{};
  } else {
    fail(fatal_error.value_or("its process " + *ending));
  }
}

void SupervisedChild::act_if_due(shm::Duration now) {
  if (now < due_) return;
  due_ = kNever;
  if (child_) return child_->kill();
  started_ = now;
  try {
    prepare();
    child_.emplace(process_name_, [this](SupervisorChannel& supervisor) { run_in_child(supervisor); });
  } catch (const std::exception& error) {
    fail(inspect::cause_of(error));
  }
}

void SupervisedChild::fail(const std::string& cause) {
  if (cause != std::exchange(logged_cause_, cause))
    log::error(fmt::format("{}: {}: {}", label_, failure_prefix_, cause));
  const shm::Duration now = shm::now();
  pause_ = now - started_ > kLongestPause ? kShortestPause : std::clamp(2 * pause_, kShortestPause, kLongestPause);
  due_ = now + pause_;
  state_ = State::kFailed;
}

void SupervisedChild::send(const Message& message) {
  if (child_ && !exit_requested_) child_->channel().send(message);
}

void SupervisedChild::send_command(const Message& message) {
  send(message);
  state_ = State::kRunningCommand;
}

void SupervisedChild::note_working() {
  state_ = State::kWorking;
  logged_cause_.clear();
}

void SupervisedChild::restart() {
  state_ = State::kStarting;
  disabled_ = false;
  pause_ = {};
  if (!child_) {
    due_ = {};
  } else if (!std::exchange(exit_requested_, true)) {
    child_->channel().hang_up();
    due_ = shm::now() + kTimeToEnd;
  }
}

void SupervisedChild::disable() {
  restart();
  disabled_ = true;
  if (!child_) due_ = kNever;
}

}  // namespace spaces::daemon
