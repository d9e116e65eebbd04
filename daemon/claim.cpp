#include "daemon/claim.hpp"

#include <fmt/core.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "daemon/accounts.hpp"
#include "shm/process.hpp"

namespace spaces::daemon {
namespace {

constexpr std::chrono::seconds kPatienceWithChild{1};
constexpr std::chrono::milliseconds kRetryEvery{1};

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

bool is_trusted(const std::optional<ucred>& holder) { return holder && (holder->uid == 0 || holder->uid == geteuid()); }

// A daemon that has dropped a claim, or died, may have just forked a child that has yet to close its copy.
bool is_about_to_end(const std::optional<ucred>& holder) {
  return is_trusted(holder) && (holder->pid == getpid() || shm::liveness({holder->pid, 0}) == shm::Liveness::kDead);
}

}  // namespace

Descriptor claim_chunk(std::string_view name) {
  const ClaimAddress address(name);
  Descriptor claim = new_socket();
  const auto take = [&] {
    if (bind(claim.number(), address.get(), address.length()) == 0) return true;
    if (errno != EADDRINUSE) throw std::system_error(errno, std::generic_category(), "bind");
    return false;
  };
  for (const shm::Duration deadline = shm::now() + kPatienceWithChild; !take(); shm::sleep_for(kRetryEvery)) {
    const std::optional<ucred> holder = holder_of(address);
    if (!holder && take()) break;  // it ended just now
    if (is_about_to_end(holder) && shm::now() < deadline) continue;
    const std::string who = holder ? fmt::format(" (process {}, user {})", holder->pid, user_text(holder->uid)) : "";
    throw ClaimTaken(fmt::format("another spacesd{} already keeps it; stop that one, or change its config", who),
                     is_trusted(holder));
  }
  checked(listen(claim.number(), SOMAXCONN), "listen");
  return claim;
}

}  // namespace spaces::daemon
