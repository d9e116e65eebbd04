#include "region/pages/guard.hpp"

namespace spaces::region {

Guard::Guard(const Mapping& mapping, const Wait& wait) : mapping_(mapping), lock_(mapping, LockKind::kAllocator) {
  Cell<std::uint64_t>& sequence = header().work.sequence;
  const std::uint64_t before = sequence.load();
  if (wait.is_brief() && mapping.stuck_before.load() == before + 1) wait.use_up();
  is_held_ = wait.until([&](shm::Duration timeout) { return try_lock_for(timeout); });
  if (!is_held_) {
    if (wait.is_brief()) mapping.stuck_before.store(before + 1);
    return;
  }
  const bool was_interrupted = sequence.load() % 2 != 0;
  sequence.store(sequence.load() + (was_interrupted ? 2 : 1));
  needs_repair_ |= was_interrupted;
}

bool Guard::try_lock_for(shm::Duration timeout) {
  if (backing().kind() == Backing::Kind::kArea) against_fork_.emplace(LockName::kAreas);
  if (const std::optional<RegionLock::Acquired> acquired = lock_.try_lock_for(timeout)) {
    needs_repair_ = acquired == RegionLock::Acquired::kOwnerDied;
    return true;
  }
  if (against_fork_) {
    // The area lies in shared memory, and its holder is another process. Forks and other areas get their turn.
    against_fork_.reset();
    shm::sleep_for(timeout);
  }
  return false;
}

Guard::~Guard() {
  if (!is_held_) return;
  Cell<std::uint64_t>& sequence = header().work.sequence;
  sequence.store(sequence.load() + 1);
  lock_.unlock();
}

void Guard::begin_slab_work(PageRun run) const {
  Work& work = header().work;
  work.first_page.store(run.first);
  work.pages.store(run.pages);
  work.sequence.store(work.sequence.load() + 2);
  work.kind.store(Work::Kind::kSlab);
}

}  // namespace spaces::region
