#include "region/sync/chunk_lock.hpp"

namespace spaces::region {
namespace {

constexpr std::chrono::microseconds kStarvingAfter{200};
constexpr std::chrono::milliseconds kLongestYield{2};

// A thread that unlocks and locks again would always beat a waiter that has to wake up first.
void let_starving_waiters_pass(Header& header) {
  const shm::Duration deadline = shm::now() + kLongestYield;
  while (header.starving_waiters.load() != 0) {
    if (shm::now() >= deadline) {
      // If nobody took the free mutex, those who were counted are dead or stopped.
      if (header.lock_mutex.holder() == 0) header.starving_waiters.store(0);
      return;
    }
    shm::sleep_for(std::chrono::microseconds(20));
  }
}

void lock_fairly(Header& header) {
  if (header.starving_waiters.load() != 0) let_starving_waiters_pass(header);
  if (header.lock_mutex.try_lock_for(kStarvingAfter)) return;
  header.starving_waiters.fetch_add(1);
  while (!header.lock_mutex.try_lock_for(shm::RobustMutex::kRetryEvery)) header.starving_waiters.replace(0, 1);
  header.starving_waiters.count_down();
}

void acquire(Header& header) {
  lock_fairly(header);
  if ((header.status.load() & kChunkLocked) == 0) return;
  // The death is recorded before the flag is cleared, so that our own death in between cannot hide it.
  header.lock_holder_died.store(1);
  header.status.clear_bits(kChunkLocked);
}

}  // namespace

LockResult take_chunk_lock(Header& header) {
  if (header.lock_mutex.held_by_this_thread()) {
    header.lock_depth.store(header.lock_depth.load() + 1);
    return LockResult::kLocked;
  }
  acquire(header);
  header.lock_depth.store(1);
  header.locked_since.store(shm::wall_time());
  header.locks_taken.store(header.locks_taken.load() + 1);
  header.status.set_bits(kChunkLocked);
  if (header.lock_holder_died.load() == 0) return LockResult::kLocked;
  header.lock_holder_died.store(0);
  return LockResult::kRecovered;
}

void release_chunk_lock(Header& header) {
  const unsigned depth = header.lock_depth.load();
  header.lock_depth.store(depth - 1);
  if (depth == 1) {
    header.status.clear_bits(kChunkLocked);
    header.lock_mutex.unlock();
  }
}

unsigned chunk_lock_depth(const Header& header) {
  return header.lock_mutex.held_by_this_thread() ? header.lock_depth.load() : 0;
}

void wait_for_chunk_lock(Header& header) {
  if (header.lock_mutex.held_by_this_thread()) return;
  acquire(header);
  header.lock_mutex.unlock();
}

}  // namespace spaces::region
