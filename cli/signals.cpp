#include "cli/signals.hpp"

#include <sys/signalfd.h>

namespace spaces::cli {
namespace {

int hold(std::initializer_list<int> signals, sigset_t& before) {
  sigset_t held;
  sigemptyset(&held);
  for (const int signal : signals) {
    struct sigaction action {};
    if (sigaction(signal, nullptr, &action) == 0 && action.sa_handler != SIG_IGN) sigaddset(&held, signal);
  }
  const int queue = signalfd(-1, &held, SFD_NONBLOCK | SFD_CLOEXEC);
  if (queue < 0) fail_with_errno("cannot watch for signals");
  sigprocmask(SIG_BLOCK, &held, &before);
  return queue;
}

}  // namespace

HeldSignals::HeldSignals(std::initializer_list<int> signals) : queue_(hold(signals, before_)) {}

std::optional<int> HeldSignals::take() const {
  signalfd_siginfo info{};
  if (read(queue_.number(), &info, sizeof info) != sizeof info) return std::nullopt;
  return static_cast<int>(info.ssi_signo);
}

}  // namespace spaces::cli
