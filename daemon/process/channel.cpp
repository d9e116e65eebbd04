#include "daemon/process/channel.hpp"

#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <vector>

namespace spaces::daemon {
namespace {

struct Frame {
  MessageType type;
  std::uint32_t length;
};

bool would_block() { return errno == EAGAIN || errno == EINTR; }

}  // namespace

void Channel::send(const Message& message) {
  const Frame frame{message.type, static_cast<std::uint32_t>(message.body.size())};
  outgoing_.append(reinterpret_cast<const char*>(&frame), sizeof frame).append(message.body);
  flush();
}

void Channel::flush() {
  while (!outgoing_.empty()) {
    const ssize_t sent = ::send(socket_.number(), outgoing_.data(), outgoing_.size(), MSG_NOSIGNAL);
    if (sent < 0 && would_block()) return;
    outgoing_.erase(0, sent < 0 ? std::string::npos : static_cast<std::size_t>(sent));
  }
}

bool Channel::read() {
  if (closed_) return false;
  std::array<char, 16384> buffer;
  const ssize_t length = recv(socket_.number(), buffer.data(), buffer.size(), 0);
  if (length > 0) {
    incoming_.append(buffer.data(), static_cast<std::size_t>(length));
  } else if (length == 0 || !would_block()) {
    closed_ = true;
  }
  return length > 0;
}

std::optional<Message> Channel::next() {
  Frame frame{};
  if (incoming_.size() < sizeof frame) return std::nullopt;
  std::memcpy(&frame, incoming_.data(), sizeof frame);
  if (frame.length > longest_) closed_ = true;
  if (frame.length > std::min(longest_, incoming_.size() - sizeof frame)) return std::nullopt;
  Message message{frame.type, incoming_.substr(sizeof frame, frame.length)};
  incoming_.erase(0, sizeof frame + frame.length);
  return message;
}

std::optional<Message> Channel::receive() {
  for (;; read()) {
    std::optional<Message> message = next();
    if (message || closed_) return message;
  }
}

void Channel::hang_up() {
  outgoing_.clear();
  shutdown(socket_.number(), SHUT_WR);
}

pollfd Channel::poll_entry() const {
  return {.fd = closed_ ? -1 : socket_.number(),
          .events = static_cast<short>(outgoing_.empty() ? POLLIN : POLLIN | POLLOUT),
          .revents = 0};
}

void wait_for(std::span<pollfd> events, shm::Duration deadline) {
  const timespec timeout = shm::to_timespec(std::max(deadline - shm::now(), shm::Duration::zero()));
  // Entries with no descriptor are left out, because ppoll counts them too, and refuses more than RLIMIT_NOFILE.
  std::vector<pollfd> open;
  std::ranges::copy_if(events, std::back_inserter(open), [](const pollfd& event) { return event.fd >= 0; });
  if (ppoll(open.data(), open.size(), &timeout, nullptr) < 0 && errno != EINTR) {
    throw std::system_error(errno == EINVAL ? EMFILE : errno, std::generic_category(), "cannot wait for events");
  }
  auto result = open.begin();
  for (pollfd& event : events) {
    if (event.fd >= 0) event = *result++;
  }
}

}  // namespace spaces::daemon
