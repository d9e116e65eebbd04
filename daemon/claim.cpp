#include "daemon/claim.hpp"

#include <fmt/core.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "daemon/accounts.hpp"

namespace spaces::daemon {
namespace {

class ClaimAddress {
 public:
  explicit ClaimAddress(std::string_view name) {
    struct stat segments {};
    stat("/proc/self/ns/ipc", &segments);
    const std::string text = fmt::format("spacesd/{}/{}", segments.st_ino, name);
    length_ = offsetof(sockaddr_un, sun_path) + 1 + text.copy(address_.sun_path + 1, sizeof address_.sun_path - 1);
  }

  [[nodiscard]] const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&address_); }
  [[nodiscard]] socklen_t length() const { return static_cast<socklen_t>(length_); }

 private:
  sockaddr_un address_{.sun_family = AF_UNIX, .sun_path = {}};
  std::size_t length_;
};

Descriptor new_socket() { return Descriptor(checked(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0), "socket")); }

// The holder never accepts: the kernel tells who listens as soon as the connection is queued.
std::optional<ucred> holder_of(const ClaimAddress& address) {
  const Descriptor probe = new_socket();
  ucred holder{};
  socklen_t length = sizeof holder;
  if (connect(probe.number(), address.get(), address.length()) != 0 ||
      getsockopt(probe.number(), SOL_SOCKET, SO_PEERCRED, &holder, &length) != 0) {
    return std::nullopt;
  }
  return holder;
}

}  // namespace

Descriptor claim_chunk(std::string_view name) {
  const ClaimAddress address(name);
  Descriptor claim = new_socket();
  if (bind(claim.number(), address.get(), address.length()) == 0) {
    checked(listen(claim.number(), SOMAXCONN), "listen");
    return claim;
  }
  if (errno != EADDRINUSE) checked(-1, "bind");
  const std::optional<ucred> holder = holder_of(address);
  const std::string who = holder ? fmt::format(" (process {}, user {})", holder->pid, user_text(holder->uid)) : "";
  throw ClaimTaken(fmt::format("another spacesd{} already keeps it; stop that one, or change its config", who),
                   holder && (holder->uid == 0 || holder->uid == geteuid()));
}

}  // namespace spaces::daemon
