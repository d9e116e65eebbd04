#include "daemon/process/child.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include <array>
#include <csignal>

#include "base/units.hpp"
#include "inspect/descriptor.hpp"
#include "inspect/error.hpp"

namespace spaces::daemon {
namespace {

// This is enough for the metrics of a chunk with thousands of clients.
constexpr std::size_t kLongestFromChild = 4 * base::kMiB;

// The exit status of a child that has no memory left to send kFatalError.
constexpr int kOutOfMemoryStatus = 3;

constinit SupervisorChannel* channel_to_supervisor = nullptr;

// Reports an uncaught exception in any of the child's threads, including those that a library started.
[[noreturn]] void exit_on_exception() {
  if (!std::current_exception()) _exit(kOutOfMemoryStatus);
  try {
    throw;
  } catch (const std::exception& error) {
    channel_to_supervisor->exit_with({MessageType::kFatalError, inspect::cause_of(error)});
  }
}

// Closes every inherited descriptor but the socket and stderr. Above all, a child must not hold a sibling's channel or
// the supervisor's instance locks.
inspect::Descriptor close_all_but(int socket) {
  constexpr int kChannel = 3;
  dup2(socket, kChannel);
  closefrom(kChannel + 1);
  const inspect::Descriptor null(open("/dev/null", O_RDWR));
  dup2(null.number(), STDIN_FILENO);
  dup2(null.number(), STDOUT_FILENO);
  return inspect::Descriptor(kChannel);
}

[[noreturn]] void run(const char* process_name, int socket, const std::function<void(SupervisorChannel&)>& body) {
  prctl(PR_SET_NAME, process_name);
  // The child leaves the terminal's session, so that Ctrl-Z cannot stop it while it holds a mutex.
  setsid();
  SupervisorChannel supervisor(Channel(close_all_but(socket), SIZE_MAX));
  channel_to_supervisor = &supervisor;
  std::set_terminate(exit_on_exception);
  std::set_new_handler([] { _exit(kOutOfMemoryStatus); });
  std::signal(SIGXCPU, SIG_DFL);  // the supervisor logs the signal's name
  try {
    body(supervisor);
  } catch (const std::exception&) {
    exit_on_exception();
  }
  _exit(0);
}

}  // namespace

Child::Child(const char* process_name, const std::function<void(SupervisorChannel&)>& body) {
  std::array<int, 2> ends{};
  inspect::checked(socketpair(AF_UNIX, SOCK_STREAM, 0, ends.data()), "socketpair");
  inspect::Descriptor ours(ends[0]);
  const inspect::Descriptor theirs(ends[1]);
  inspect::checked(fcntl(ours.number(), F_SETFL, O_NONBLOCK), "fcntl");
  pid_ = inspect::checked(fork(), "cannot start a process");
  if (pid_ == 0) run(process_name, theirs.number(), body);
  channel_.emplace(std::move(ours), kLongestFromChild);
}

Child::~Child() {
  if (pid_ != 0 && ::kill(pid_, SIGKILL) == 0) waitpid(pid_, nullptr, 0);
}

void Child::kill() const {
  if (pid_ != 0) ::kill(pid_, SIGKILL);
}

std::optional<std::string> Child::try_wait() {
  int status = 0;
  if (pid_ == 0 || waitpid(pid_, &status, WNOHANG | WUNTRACED) != pid_) return std::nullopt;
  if (WIFSTOPPED(status)) {
    was_stopped_ = true;
    kill();
    return std::nullopt;
  }
  pid_ = 0;
  if (was_stopped_) return "was found stopped, and killed";
  if (WIFEXITED(status) && WEXITSTATUS(status) == kOutOfMemoryStatus)
    return fmt::format("ran {}", inspect::kOutOfMemory);
  if (WIFEXITED(status)) return fmt::format("exited with status {}", WEXITSTATUS(status));
  const char* const name = sigabbrev_np(WTERMSIG(status));
  return name != nullptr ? fmt::format("was killed by SIG{}", name) : "was killed by a signal";
}

}  // namespace spaces::daemon
