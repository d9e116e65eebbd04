#include "cli/output/signals.hpp"

#include <sys/signalfd.h>

#include "inspect/error.hpp"

namespace spaces::cli {
namespace {

int block(std::initializer_list<int> signals, sigset_t& before) {
  sigset_t blocked;
  sigemptyset(&blocked);
  for (const int signal : signals) {
    struct sigaction action {};
    if (sigaction(signal, nullptr, &action) == 0 && action.sa_handler != SIG_IGN) sigaddset(&blocked, signal);
  }
  const int queue = signalfd(-1, &blocked, SFD_NONBLOCK | SFD_CLOEXEC);
  if (queue < 0) inspect::fail_with_errno("cannot watch for signals");
  sigprocmask(SIG_BLOCK, &blocked, &before);
  return queue;
}

}  // namespace

BlockedSignals::BlockedSignals(std::initializer_list<int> signals) : queue_(block(signals, before_)) {}

std::optional<int> BlockedSignals::take() const {
  signalfd_siginfo info{};
  if (read(queue_.number(), &info, sizeof info) != sizeof info) return std::nullopt;
  return static_cast<int>(info.ssi_signo);
}

}  // namespace spaces::cli
