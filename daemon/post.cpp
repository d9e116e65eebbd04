#include "daemon/post.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "daemon/log.hpp"
#include "inspect/error.hpp"

namespace spaces::daemon {
namespace {

using namespace std::chrono_literals;

constexpr shm::Duration kShortestPause = 50ms;
constexpr shm::Duration kLongestPause = 5s;
constexpr shm::Duration kTimeToEnd = 2s;

}  // namespace

pollfd Post::awaited() { return child_ ? child_->channel().awaited() : pollfd{.fd = -1, .events = 0, .revents = 0}; }

void Post::converse() {
  if (!child_) return;
  Channel& channel = child_->channel();
  channel.flush();
  channel.read();
  while (const std::optional<Message> message = channel.next()) dispatch(*message);
  if (channel.closed()) due_ = std::min(due_, shm::now() + kTimeToEnd);
}

void Post::dispatch(const Message& message) {
  switch (message.subject) {
    case Subject::kInfo:
      return log::info(label_ + ": " + message.body);
    case Subject::kWarning:
      return log::warn(label_ + ": " + message.body);
    case Subject::kError:
      return log::error(label_ + ": " + message.body);
    case Subject::kGivingUp:
      last_words_ = message.body;
      return;
    default:
      if (!dismissed_) take(message);
  }
}

void Post::collect() {
  const std::optional<std::string> ending = child_ ? child_->collect() : std::nullopt;
  if (!ending) return;
  while (child_->channel().read()) {
  }
  converse();
  child_.reset();
  const std::optional<std::string> last_words = std::exchange(last_words_, std::nullopt);
  if (std::exchange(dismissed_, false)) {
    due_ = retired_ ? kNever : shm::Duration{};
  } else {
    fail(last_words.value_or("its process " + *ending));
  }
}

void Post::act_if_due(shm::Duration now) {
  if (now < due_) return;
  due_ = kNever;
  if (child_) return child_->kill();
  started_ = now;
  try {
    prepare();
    child_.emplace(process_name_, [this](Uplink& uplink) { work(uplink); });
  } catch (const std::exception& error) {
    fail(inspect::cause_of(error));
  }
}

void Post::fail(const std::string& cause) {
  if (cause != std::exchange(logged_cause_, cause)) log::error(fmt::format("{}: {}: {}", label_, trouble_, cause));
  const shm::Duration now = shm::now();
  pause_ = now - started_ > kLongestPause ? kShortestPause : std::clamp(2 * pause_, kShortestPause, kLongestPause);
  due_ = now + pause_;
  state_ = State::kFailed;
}

void Post::send(const Message& message) {
  if (child_ && !dismissed_) child_->channel().send(message);
}

void Post::order(const Message& message) {
  send(message);
  state_ = State::kObeying;
}

void Post::note_working() {
  state_ = State::kWorking;
  logged_cause_.clear();
}

void Post::restart() {
  state_ = State::kStarting;
  retired_ = false;
  pause_ = {};
  if (!child_) {
    due_ = {};
  } else if (!std::exchange(dismissed_, true)) {
    child_->channel().hang_up();
    due_ = shm::now() + kTimeToEnd;
  }
}

void Post::retire() {
  restart();
  retired_ = true;
  if (!child_) due_ = kNever;
}

}  // namespace spaces::daemon
