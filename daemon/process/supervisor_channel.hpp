#pragma once

#include <mutex>
#include <string>
#include <utility>

#include "daemon/process/channel.hpp"

namespace spaces::daemon {

// A child's end of its channel to the supervisor. Any thread may send, but only one at a time may receive.
class SupervisorChannel {
 public:
  explicit SupervisorChannel(Channel channel) : channel_(std::move(channel)), poll_entry_(channel_.poll_entry()) {}

  void send(const Message& message) {
    const std::lock_guard lock(sending_);
    channel_.send(message);
  }
  void info(std::string text) { send({MessageType::kInfo, std::move(text)}); }
  void warn(std::string text) { send({MessageType::kWarning, std::move(text)}); }
  void error(std::string text) { send({MessageType::kError, std::move(text)}); }

  // Waits for a message. Returns nothing once the supervisor has hung up or died.
  std::optional<Message> receive() { return channel_.receive(); }
  // Returns a message that has already been read from the socket, and for which poll would therefore not wake.
  std::optional<Message> next() { return channel_.next(); }
  [[nodiscard]] pollfd poll_entry() const { return poll_entry_; }

  // Sends a last message, and ends the process at once, since its other threads may be waiting for a client that never
  // resumes.
  [[noreturn]] void exit_with(const Message& last) {
    send(last);
    _exit(0);
  }

 private:
  std::mutex sending_;
  Channel channel_;
  pollfd poll_entry_;
};

}  // namespace spaces::daemon
