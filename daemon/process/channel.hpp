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

// All that the supervisor and its children say to each other.
enum class MessageType : std::uint32_t {
  // From any child. The body is a line for the log.
  kInfo,
  kWarning,
  kError,
  kFatalError,  // its last words: why it cannot do its job
  // From a worker.
  kReady,    // the config is applied
  kRemoved,  // its segment was removed, and it ends
  kExiting,  // it was told to end
  kSample,   // its metrics, as text
  // To a worker.
  kTakeSample,
  kApplyCeiling,  // a size
  // From and to the exporter.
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

// Messages over a stream socket. On a non-blocking socket no call waits, whatever the other end does or fails to do.
class Channel {
 public:
  // A message over `longest` bytes closes it.
  Channel(inspect::Descriptor socket, std::size_t longest) : socket_(std::move(socket)), longest_(longest) {}

  // What the socket does not take now goes out in a later flush.
  void send(const Message& message);
  void flush();
  // Reads once from the socket; false if nothing came. next then returns the messages that are whole.
  bool read();
  std::optional<Message> next();
  // Reads until a message is whole. Nothing if the channel closes first.
  std::optional<Message> receive();

  // The other end reads the end of the stream, and may still write.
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
