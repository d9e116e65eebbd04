#include "region/pages/region_lock.hpp"

#include <immintrin.h>

#include "shm/futex.hpp"

namespace spaces::region {
namespace {

constexpr int kSpinsOnOwnerWord = 100;

Cell<OwnerWord>& owner_word(const Tables& tables, LockKind kind) {
  return kind == LockKind::kAllocator ? tables.header().mutex_owner : tables.header().lock_owner;
}

}  // namespace

shm::RobustMutex* mutex_of(const Tables& tables, LockKind kind, NamespaceIndex index) {
  if (index == NamespaceIndex::kFirst) {
    return kind == LockKind::kAllocator ? &tables.header().mutex : &tables.header().lock_mutex;
  }
  NamespaceEntry* const entry = tables.namespace_entry(index);
  return entry != nullptr ? &entry->mutexes[static_cast<std::size_t>(kind)] : nullptr;
}

// A thread that is stopped with its namespace's mutex and without the word holds up its own namespace, so it counts.
std::optional<LockOwner> owner_of(const Tables& tables, LockKind kind) {
  const auto holder_in = [&](Locker locker) -> std::optional<LockOwner> {
    const shm::RobustMutex* const mutex = mutex_of(tables, kind, locker.namespace_index);
    const pid_t pid = mutex != nullptr ? mutex->holder() : 0;
    if (pid == 0) return std::nullopt;
    const ClientSlot* const slot = tables.client(locker.client);
    return LockOwner{pid, locker.namespace_index,
                     slot != nullptr && slot->process.load().pid() == pid ? slot : nullptr};
  };
  const OwnerWord word = owner_word(tables, kind).load();
  std::optional<LockOwner> owner = word.is_held() ? holder_in(word.holder()) : std::nullopt;
  const std::size_t namespaces = tables.header().is_upgraded() ? kMaxNamespaces : 1;
  for (std::size_t index = 0; !owner && index < namespaces; ++index) {
    owner = holder_in({.namespace_index = static_cast<NamespaceIndex>(index)});
  }
  return owner;
}

RegionLock::RegionLock(const Mapping& mapping, LockKind kind)
    : mapping_(mapping),
      kind_(kind),
      self_(mapping.locker.load()),
      mutex_(*mutex_of(mapping.tables, kind, self_.namespace_index)),
      word_(owner_word(mapping.tables, kind)) {}

// A waiter sleeps without its namespace's mutex, so that stopping it holds nobody up.
std::optional<RegionLock::Acquired> RegionLock::try_lock_for(shm::Duration timeout) const {
  const std::optional<Acquired> by_mutex = mutex_.try_lock_for(timeout);
  if (!by_mutex) return std::nullopt;
  // An old program's death shows only in the mutex. Among several namespaces, only the word tells of each death once.
  if (const std::optional<Acquired> by_word = try_take_word(timeout >= shm::RobustMutex::kRetryEvery)) {
    return mapping_.tables.header().is_upgraded() ? by_word : by_mutex;
  }
  mutex_.unlock();
  if (timeout == shm::Duration{}) return std::nullopt;

  const OwnerWord seen = word_.load();
  if (seen.is_held() && word_.replace(seen, seen.with_sleepers())) {
    shm::shared_futex_wait(word_, seen.with_sleepers(), timeout);
  }
  return try_lock_for({});
}

std::optional<RegionLock::Acquired> RegionLock::try_take_word(bool asks_kernel) const {
  for (int spins = 0; spins <= kSpinsOnOwnerWord; ++spins, _mm_pause()) {
    const OwnerWord seen = word_.load();
    const bool is_free = !seen.is_held() || is_dead(seen.holder(), asks_kernel && spins == kSpinsOnOwnerWord);
    if (is_free && word_.replace(seen, seen.taken_by(self_)))
      return seen.is_held() ? Acquired::kOwnerDied : Acquired::kFree;
  }
  return std::nullopt;
}

// The answer is about the word that was read before the call, and holds only if that word is still there afterwards.
bool RegionLock::is_dead(Locker holder, bool asks_kernel) const {
  if (holder.namespace_index == self_.namespace_index || !mapping_.tables.header().is_upgraded()) return true;
  const shm::RobustMutex* const mutex = mutex_of(mapping_.tables, kind_, holder.namespace_index);
  if (mutex == nullptr || mutex->holder() == 0) return true;
  // The kernel leaves a few kinds of death unmarked in a mutex, and a thread id cannot be looked up from here.
  const ClientSlot* const slot = asks_kernel ? mapping_.tables.client(holder.client) : nullptr;
  return slot != nullptr && mapping_.markers().liveness_of(*slot) == shm::Liveness::kDead;
}

void RegionLock::unlock() const {
  const bool has_sleepers = word_.exchange(word_.load().released()).has_sleepers();
  mutex_.unlock();
  if (has_sleepers) shm::shared_futex_wake(word_);
}

}  // namespace spaces::region
