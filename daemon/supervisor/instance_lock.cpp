#include "daemon/supervisor/instance_lock.hpp"

#include <fmt/core.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "config/accounts.hpp"
#include "inspect/error.hpp"
#include "shm/process.hpp"

namespace spaces::daemon {
namespace {

constexpr std::chrono::seconds kWaitForChildToClose{1};
constexpr std::chrono::milliseconds kRetryEvery{1};

class LockAddress {
 public:
  explicit LockAddress(std::string_view name) {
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

inspect::Descriptor new_socket() {
  return inspect::Descriptor(inspect::checked(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0), "socket"));
}

// Returns the credentials of the lock's holder. The holder never calls accept, but the kernel says who is listening as
// soon as the connection is queued.
std::optional<ucred> holder_of(const LockAddress& address) {
  const inspect::Descriptor probe = new_socket();
  ucred holder{};
  socklen_t length = sizeof holder;
  if (connect(probe.number(), address.get(), address.length()) != 0 ||
      getsockopt(probe.number(), SOL_SOCKET, SO_PEERCRED, &holder, &length) != 0) {
    return std::nullopt;
  }
  return holder;
}

bool is_trusted(const std::optional<ucred>& holder) { return holder && (holder->uid == 0 || holder->uid == geteuid()); }

// A daemon that has released a lock, or died, may have just forked a child that has yet to close its copy.
bool is_about_to_end(const std::optional<ucred>& holder) {
  return is_trusted(holder) && (holder->pid == getpid() || shm::liveness({holder->pid, 0}) == shm::Liveness::kDead);
}

}  // namespace

inspect::Descriptor take_instance_lock(std::string_view name) {
  const LockAddress address(name);
  inspect::Descriptor lock = new_socket();
  const auto take = [&] {
    if (bind(lock.number(), address.get(), address.length()) == 0) return true;
    if (errno != EADDRINUSE) throw std::system_error(errno, std::generic_category(), "bind");
    return false;
  };
  for (const shm::Duration deadline = shm::now() + kWaitForChildToClose; !take(); shm::sleep_for(kRetryEvery)) {
    const std::optional<ucred> holder = holder_of(address);
    if (!holder && take()) break;  // the holder has just released it
    if (is_about_to_end(holder) && shm::now() < deadline) continue;
    const std::string who =
        holder ? fmt::format(" (process {}, user {})", holder->pid, config::user_text(holder->uid)) : "";
    throw InstanceLockHeld(fmt::format("another spacesd{} already keeps it; stop that one, or change its config", who),
                           is_trusted(holder));
  }
  inspect::checked(listen(lock.number(), SOMAXCONN), "listen");
  return lock;
}

}  // namespace spaces::daemon
