#include "base/fork.hpp"

#include <pthread.h>

#include <array>
#include <climits>

#include "shm/futex.hpp"
#include "shm/process.hpp"

// glibc exports its recursive lock on the list of streams, but no installed header declares it.
// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming)
extern "C" void _IO_list_lock() noexcept;
extern "C" void _IO_list_unlock() noexcept;
extern "C" void _IO_list_resetlock() noexcept;
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming)

namespace spaces::base {
namespace {

using detail::forks;

constexpr std::uint32_t kOneFork = 2;
constexpr std::uint32_t kForkIsSlow = 1;
constexpr std::chrono::milliseconds kForkTimeout{20};

constinit std::array<shm::Cell<const ForkHooks*>, static_cast<std::size_t>(ForkParticipant::kCount)> fork_hooks{};
constinit shm::Cell<bool> malloc_is_replaced;
constinit shm::Cell<bool> fork_handlers_disabled;

// What a thread knows of its own fork, from the prepare handler to the end.
struct OwnFork {
  shm::Incarnation parent = shm::Incarnation::kNone;
  bool holds_stream_list = false;
};
constinit thread_local OwnFork own_fork;

bool is_forking() { return own_fork.parent != shm::Incarnation::kNone; }

void run_hooks(void (*ForkHooks::*hook)()) {
  for (const auto& cell : fork_hooks) {
    if (const ForkHooks* const hooks = cell.load()) (hooks->*hook)();
  }
}

void prepare_fork() {
  if (fork_handlers_disabled.load()) return;
  own_fork = {shm::this_incarnation(), malloc_is_replaced.load()};
  if (own_fork.holds_stream_list) _IO_list_lock();
  forks.fetch_add(kOneFork);
  run_hooks(&ForkHooks::prepare);
}

void finish_fork_in_parent() {
  if (!is_forking()) return;
  std::uint32_t before = 0;
  do {
    before = forks.load();
  } while (!forks.replace(before, before < 2 * kOneFork ? 0 : before - kOneFork));
  shm::futex_wake(forks, INT_MAX);
  if (own_fork.holds_stream_list) _IO_list_unlock();
  own_fork = {};
}

void finish_fork_in_child() {
  if (!is_forking()) return;
  if (own_fork.holds_stream_list) _IO_list_resetlock();
  own_fork = {};
  forks.store(0);
  run_hooks(&ForkHooks::child);
}

// Returns false if a fork is still under way, and the caller should go ahead under the lock on the list of streams.
bool wait_for_forks() {
  // The child handler of an earlier library runs before ours, and may allocate.
  if (is_forking() && own_fork.parent != shm::this_incarnation()) finish_fork_in_child();
  for (std::uint32_t seen = 0; (seen = forks.load()) != 0;) {
    if (is_forking() || (seen & kForkIsSlow) != 0) return false;
    if (malloc_is_replaced.load()) {
      shm::futex_wait(forks, seen);
    } else if (!shm::futex_wait(forks, seen, kForkTimeout)) {
      forks.replace(seen, seen | kForkIsSlow);
    }
  }
  return true;
}

[[gnu::constructor(101)]] void register_at_start() { register_fork_handlers(); }

}  // namespace

void ForkSafeMutex::wait() {
  while (held_ != 0 || wait_for_forks()) {
    mutex_.lock();
    if (keep_unless_forking()) return;
  }
  _IO_list_lock();
  mutex_.lock();
  held_ = kHoldsStreamList + 1;
}

void ForkSafeMutex::release_stream_list() {
  held_ = 0;
  _IO_list_unlock();
}

void set_fork_hooks(ForkParticipant participant, const ForkHooks& hooks) {
  shm::Cell<const ForkHooks*>& cell = fork_hooks[static_cast<std::size_t>(participant)];
  if (cell.load() == nullptr) cell.exchange(&hooks);
}

void register_fork_handlers() {
  static constinit shm::Cell<bool> registered;
  if (!registered.exchange(true)) pthread_atfork(prepare_fork, finish_fork_in_parent, finish_fork_in_child);
}

void declare_malloc_replaced() { malloc_is_replaced.store(true); }

void disable_fork_handlers() { fork_handlers_disabled.store(true); }

}  // namespace spaces::base
