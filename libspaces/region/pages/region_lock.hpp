#pragma once

#include <optional>

#include "region/pages/mapping.hpp"

// A region's two locks, which work across PID namespaces.
//
// A robust mutex holds a thread id, and the kernel compares it with that of any thread which dies while it waits. So
// threads of two namespaces must never use the same one. Each namespace has its own mutex, and behind them all lies one
// owner word. A thread holds the lock when it holds its namespace's mutex and has put itself in the word. It releases
// the word first, and the mutex after it.
//
// So the holder is dead if the word still names it while its mutex is free, or while the caller holds that mutex. A
// waiter only reads another namespace's mutex. Every acquisition is a compare-and-swap that advances the word's count,
// so of all who saw the same holder dead, one succeeds it.
//
// Programs of release 0.1.0 take only the first namespace's mutex. That is enough while there is no second namespace.
namespace spaces::region {

// Returns null if the namespace has no entry.
shm::RobustMutex* mutex_of(const Tables& tables, LockKind kind, NamespaceIndex index);

struct LockOwner {
  pid_t pid = 0;  // as its own PID namespace knows it
  NamespaceIndex namespace_index = NamespaceIndex::kFirst;
  const ClientSlot* slot = nullptr;  // null if it is not a client, or if its slot is not known
};
// Returns nothing if the lock is free or its holder has died. It works through a read-only mapping.
std::optional<LockOwner> owner_of(const Tables& tables, LockKind kind);

class RegionLock {
 public:
  using Acquired = shm::RobustMutex::Acquired;

  RegionLock(const Mapping& mapping, LockKind kind);

  // Returns nothing if the lock was not had within about `timeout`, which is at most RobustMutex::kRetryEvery.
  [[nodiscard]] std::optional<Acquired> try_lock_for(shm::Duration timeout) const;
  void unlock() const;
  [[nodiscard]] bool held_by_this_thread() const { return mutex_.held_by_this_thread(); }

 private:
  [[nodiscard]] std::optional<Acquired> try_take_word(bool asks_kernel) const;
  [[nodiscard]] bool is_dead(Locker holder, bool asks_kernel) const;

  const Mapping& mapping_;
  LockKind kind_;
  Locker self_;
  shm::RobustMutex& mutex_;
  Cell<OwnerWord>& word_;
};

}  // namespace spaces::region
