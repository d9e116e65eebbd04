#pragma once

#include <cstdint>

#include "base/mutex.hpp"
#include "shm/cell.hpp"

// How the library's private data comes through a fork whole, without a deadlock.
//
// The usual way is to hold every lock from the prepare handler to the end of the fork. But another library's handler
// may run after ours and join a thread that needs one of those locks. So our handler holds none. It announces the fork,
// and waits for the critical sections that are under way to end. A thread that wants to begin one then waits for the
// fork. If the fork does not end soon, that thread goes ahead while holding glibc's lock on the list of streams. glibc
// takes that lock after all the handlers and holds it across the system call, so the child is never copied in the
// middle of a critical section.
//
// When the library replaces malloc, threads allocate while they hold a stream's lock, and so must not wait for the list
// of streams. Our handler is then the last to run. It takes the list's lock first, as glibc does before its own
// malloc's locks, and other threads simply wait.
namespace spaces::base {

namespace detail {

// The number of forks under way, times two. The low bit says that a thread's wait for them has timed out.
inline constinit shm::Cell<std::uint32_t> forks;

}  // namespace detail

// A mutex whose critical sections no fork interrupts. Its owner must wait for it and reset it in its ForkHooks. Never
// hold one while waiting for another process or calling stdio.
class ForkSafeMutex {
 public:
  [[nodiscard]] bool is_held() const { return mutex_.is_held(); }
  bool try_lock() { return mutex_.try_lock() && keep_unless_forking(); }
  void lock() {
    if (!try_lock()) wait();
  }
  void unlock() {
    mutex_.unlock();
    if (--held_ == kHoldsStreamList) [[unlikely]] {
      release_stream_list();
    }
  }

  // For ForkHooks::prepare. Returns when the critical section that is under way, if any, has ended.
  void drain() { const Lock lock(*this); }
  // For ForkHooks::child. Another thread may have held the mutex for an instant, only to find that a fork had begun.
  void reset() { mutex_.reset(); }

 private:
  friend class ForkExemption;

  static constexpr std::uint32_t kHoldsStreamList = 1U << 31U;

  // Only a thread's outermost lock gives way, since the fork waits for that critical section to end.
  bool keep_unless_forking() {
    if (held_ == 0 && detail::forks.load() != 0) [[unlikely]] {
      mutex_.unlock();
      return false;
    }
    ++held_;
    return true;
  }
  void wait();
  static void release_stream_list();

  // How many of these mutexes this thread holds, plus kHoldsStreamList.
  static constinit inline thread_local std::uint32_t held_ = 0;

  Mutex mutex_;
};

// Within its scope, this thread takes a ForkSafeMutex without giving way to a fork. It is for the fork handlers
// themselves, and for code under a lock that glibc's fork holds across the system call.
class [[nodiscard]] ForkExemption {
 public:
  ForkExemption() { ++ForkSafeMutex::held_; }
  ~ForkExemption() { --ForkSafeMutex::held_; }
  ForkExemption(const ForkExemption&) = delete;
  ForkExemption& operator=(const ForkExemption&) = delete;
};

struct ForkHooks {
  void (*prepare)();
  // Runs before anything else in the child can take a ForkSafeMutex. That is usually in the thread that forked, but may
  // be in one that another library's handler has started.
  void (*child)(bool in_forking_thread);
};

// The parts of the library that have hooks, in the order in which their locks nest.
enum class ForkParticipant : std::uint8_t { kProcessLocks, kSharedChunks, kHeap, kCount };

// A participant calls this before it first takes one of its locks.
void set_fork_hooks(ForkParticipant participant, const ForkHooks& hooks);

// Registers the library's handlers with glibc, once. Those that are registered first run last before a fork.
void register_fork_handlers();

// Says that this copy of the library is the process's malloc, and that its handlers were registered first.
void declare_malloc_replaced();

// From now on the handlers do nothing.
void disable_fork_handlers();

}  // namespace spaces::base
