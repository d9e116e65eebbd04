#pragma once

#include <poll.h>

#include <cstdint>
#include <cstring>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>

#include "inspect/descriptor.hpp"
#include "shm/clock.hpp"

namespace spaces::daemon {

// The types of message that the supervisor and its children exchange.
enum class MessageType : std::uint32_t {
  // Any child sends these. The body is a line for the log.
  kInfo,
  kWarning,
  kError,
  kFatalError,  // the child's last message, which says why it cannot do its job
  // A worker sends these.
  kReady,         // the config is applied
  kRemoved,       // its segment was removed, so it exits
  kExiting,       // it was told to exit
  kSample,        // the body is its metrics, as text
  kQuotaApplied,  // the body is the quota, as a std::size_t
  // The supervisor sends these to a worker.
  kTakeSample,
  kApplyBounds,  // the body is a Bounds
  // The exporter sends the first two of these, and the supervisor answers kScrape with kPage.
  kListening,
  kScrape,
  kPage,
};

struct Message {
  MessageType type{};
  std::string body{};

  template <typename T>
    requires std::is_trivially_copyable_v<T>
  static Message with_value(MessageType type, const T& value) {
    return {type, {reinterpret_cast<const char*>(&value), sizeof value}};
  }

  template <typename T>
    requires std::is_trivially_copyable_v<T>
  [[nodiscard]] std::optional<T> body_as() const {
    if (body.size() != sizeof(T)) return std::nullopt;
    T value;
    std::memcpy(&value, body.data(), sizeof value);
    return value;
  }
};

// Carries messages over a stream socket. On a non-blocking socket no call waits, whatever the other end does.
class Channel {
 public:
  // An incoming message of more than `longest` bytes closes the channel.
  Channel(inspect::Descriptor socket, std::size_t longest) : socket_(std::move(socket)), longest_(longest) {}

  // Sends a message. Whatever the socket does not accept now is sent by a later flush.
  void send(const Message& message);
  void flush();
  // Reads once from the socket, and returns false if nothing came. `next` then returns each complete message.
  bool read();
  std::optional<Message> next();
  // Reads until a message is complete, and returns it. Returns nothing if the channel closes first.
  std::optional<Message> receive();

  // Shuts down the sending side. The other end reads the end of the stream, and may still write.
  void hang_up();
  [[nodiscard]] bool closed() const { return closed_; }
  [[nodiscard]] pollfd poll_entry() const;

 private:
  inspect::Descriptor socket_;
  std::size_t longest_;
  std::string incoming_;
  std::string outgoing_;
  bool closed_ = false;
};

// Returns when one of `events` has happened, or at `deadline` on the clock of shm::now. Throws if it cannot wait.
void wait_for(std::span<pollfd> events, shm::Duration deadline);

}  // namespace spaces::daemon
