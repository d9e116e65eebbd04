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

// The process that began the forks under way. A thread that finds another here is in the child, and the child's hooks
// have yet to run. It is not kept where malloc is replaced, since our handler then runs before any other.
constinit shm::Cell<shm::Incarnation> forking_process;

// What this thread is doing, from its prepare handler to the end of its fork.
enum class OwnFork : std::uint8_t { kNone, kUnderWay, kHoldsStreamList };
constinit thread_local OwnFork own_fork = OwnFork::kNone;

template <typename Run>
void for_each_participant(Run run) {
  const ForkExemption exempt;
  for (const auto& cell : fork_hooks) {
    if (const ForkHooks* const hooks = cell.load()) run(*hooks);
  }
}

void prepare_fork() {
  if (fork_handlers_disabled.load()) return;
  own_fork = malloc_is_replaced.load() ? OwnFork::kHoldsStreamList : OwnFork::kUnderWay;
  if (own_fork == OwnFork::kHoldsStreamList) {
    _IO_list_lock();
  } else {
    forking_process.store(shm::this_incarnation());
  }
  forks.fetch_add(kOneFork);
  for_each_participant([](const ForkHooks& hooks) { hooks.prepare(); });
}

void finish_fork_in_parent() {
  if (own_fork == OwnFork::kNone) return;
  std::uint32_t before = 0;
  do {
    before = forks.load();
  } while (!forks.replace(before, before < 2 * kOneFork ? 0 : before - kOneFork));
  shm::futex_wake(forks, INT_MAX);
  if (own_fork == OwnFork::kHoldsStreamList) _IO_list_unlock();
  own_fork = OwnFork::kNone;
}

void run_child_hooks() {
  for_each_participant([](const ForkHooks& hooks) { hooks.child(own_fork != OwnFork::kNone); });
  forks.store(0);
}

// The child handler of an earlier library runs before ours. It may allocate, and may start threads that do. So the
// first thread of a child to need a lock runs the hooks, and the others wait for it.
void run_child_hooks_if_due() {
  const shm::Incarnation parent = forking_process.load();
  if (parent != shm::Incarnation::kNone && parent != shm::this_incarnation() &&
      forking_process.replace(parent, shm::Incarnation::kNone)) {
    run_child_hooks();
  }
}

bool child_hooks_are_running() {
  return !malloc_is_replaced.load() && forking_process.load() == shm::Incarnation::kNone;
}

void finish_fork_in_child() {
  if (own_fork == OwnFork::kHoldsStreamList) {
    _IO_list_resetlock();
    forking_process.store(shm::Incarnation::kNone);
    run_child_hooks();
  } else if (own_fork == OwnFork::kUnderWay) {
    run_child_hooks_if_due();
  }
  own_fork = OwnFork::kNone;
}

// Returns false if a fork is still under way, and the caller should go ahead under the lock on the list of streams.
bool wait_for_forks() {
  for (std::uint32_t seen = 0; (seen = forks.load()) != 0;) {
    run_child_hooks_if_due();
    if (child_hooks_are_running()) {
      shm::futex_wait(forks, seen, std::chrono::milliseconds(1));
    } else if (own_fork != OwnFork::kNone || (seen & kForkIsSlow) != 0) {
      return false;
    } else if (malloc_is_replaced.load()) {
      shm::futex_wait(forks, seen);
    } else if (!shm::futex_wait(forks, seen, kForkTimeout)) {
      forks.replace(seen, seen | kForkIsSlow);
    }
  }
  return true;
}

// This runs before every constructor that has a priority of the program's choosing, so that in a static program our
// handlers are registered first.
[[gnu::used, gnu::section(".init_array.00100")]] void (*register_at_start)() = register_fork_handlers;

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
