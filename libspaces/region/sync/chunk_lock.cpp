#include "region/sync/chunk_lock.hpp"

#include "region/pages/region_lock.hpp"

namespace spaces::region {
namespace {

constexpr std::chrono::microseconds kStarvingAfter{200};
constexpr std::chrono::milliseconds kLongestYield{2};

// A thread that unlocks and locks again would always beat a waiter that has to wake up first.
void let_starving_waiters_pass(const Tables& tables) {
  Header& header = tables.header();
  const shm::Duration deadline = shm::now() + kLongestYield;
  while (header.starving_waiters.load() != 0) {
    if (shm::now() >= deadline) {
      // If nobody took the free mutex, those who were counted are dead or stopped.
      if (!owner_of(tables, LockKind::kChunk)) header.starving_waiters.store(0);
      return;
    }
    shm::sleep_for(std::chrono::microseconds(20));
  }
}

bool lock_fairly(const Mapping& mapping, const RegionLock& lock, const Wait& wait) {
  Cell<std::uint32_t>& starving = mapping.tables.header().starving_waiters;
  if (starving.load() != 0) let_starving_waiters_pass(mapping.tables);
  std::optional<shm::Duration> starves_at;
  bool is_starving = false;
  const bool is_locked = wait.until([&](shm::Duration timeout) {
    if (is_starving || timeout == shm::Duration{}) {
      if (is_starving) starving.replace(0, 1);
      return lock.try_lock_for(timeout).has_value();
    }
    starves_at = starves_at.value_or(shm::now() + kStarvingAfter);
    if (lock.try_lock_for(std::min<shm::Duration>(timeout, kStarvingAfter))) return true;
    is_starving = shm::now() >= *starves_at;
    if (is_starving) starving.fetch_add(1);
    return false;
  });
  if (is_starving) starving.count_down();
  return is_locked;
}

bool acquire(const Mapping& mapping, const RegionLock& lock, const Wait& wait) {
  if (!lock_fairly(mapping, lock, wait)) return false;
  Header& header = mapping.tables.header();
  if ((header.status.load() & kChunkLocked) == 0) return true;
  // The death is recorded before the flag is cleared, so that our own death in between cannot hide it.
  header.lock_holder_died.store(1);
  header.status.clear_bits(kChunkLocked);
  return true;
}

}  // namespace

LockResult take_chunk_lock(const Mapping& mapping, const Wait& wait) {
  Header& header = mapping.tables.header();
  const RegionLock lock(mapping, LockKind::kChunk);
  if (lock.held_by_this_thread()) {
    header.lock_depth.store(header.lock_depth.load() + 1);
    return LockResult::kLocked;
  }
  if (!acquire(mapping, lock, wait)) return LockResult::kTimedOut;
  header.lock_depth.store(1);
  header.locked_since.store(shm::wall_time());
  header.locks_taken.store(header.locks_taken.load() + 1);
  header.status.set_bits(kChunkLocked);
  if (header.lock_holder_died.load() == 0) return LockResult::kLocked;
  header.lock_holder_died.store(0);
  return LockResult::kRecovered;
}

void release_chunk_lock(const Mapping& mapping) {
  Header& header = mapping.tables.header();
  const unsigned depth = header.lock_depth.load();
  header.lock_depth.store(depth - 1);
  if (depth == 1) {
    header.status.clear_bits(kChunkLocked);
    RegionLock(mapping, LockKind::kChunk).unlock();
  }
}

unsigned chunk_lock_depth(const Mapping& mapping) {
  return RegionLock(mapping, LockKind::kChunk).held_by_this_thread() ? mapping.tables.header().lock_depth.load() : 0;
}

bool wait_for_chunk_lock(const Mapping& mapping, const Wait& wait) {
  const RegionLock lock(mapping, LockKind::kChunk);
  if (lock.held_by_this_thread()) return true;
  if (!acquire(mapping, lock, wait)) return false;
  lock.unlock();
  return true;
}

}  // namespace spaces::region
