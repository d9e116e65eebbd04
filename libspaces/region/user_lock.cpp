#include "region/user_lock.hpp"

namespace spaces::region {
namespace {

void acquire(Header& header) {
  header.user_mutex.lock();
  if ((header.gate.load() & kGateLocked) == 0) return;
  // In this order, so that our own death here cannot lose the news.
  header.lock_holder_died.store(1);
  header.gate.clear_bits(kGateLocked);
}

}  // namespace

LockResult take_user_lock(Header& header) {
  if (header.user_mutex.held_by_this_thread()) {
    header.lock_depth.store(header.lock_depth.load() + 1);
    return LockResult::kLocked;
  }
  acquire(header);
  header.lock_depth.store(1);
  header.locked_since.store(shm::wall_time());
  header.locks_taken.store(header.locks_taken.load() + 1);
  header.gate.set_bits(kGateLocked);
  if (header.lock_holder_died.load() == 0) return LockResult::kLocked;
  header.lock_holder_died.store(0);
  return LockResult::kRecovered;
}

void release_user_lock(Header& header) {
  const unsigned depth = header.lock_depth.load();
  header.lock_depth.store(depth - 1);
  if (depth == 1) {
    header.gate.clear_bits(kGateLocked);
    header.user_mutex.unlock();
  }
}

unsigned user_lock_depth(const Header& header) {
  return header.user_mutex.held_by_this_thread() ? header.lock_depth.load() : 0;
}

void wait_for_user_lock(Header& header) {
  if (header.user_mutex.held_by_this_thread()) return;
  acquire(header);
  header.user_mutex.unlock();
}

}  // namespace spaces::region
