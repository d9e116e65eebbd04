#include "region/pages/guard.hpp"

namespace spaces::region {

Guard::Guard(const Mapping& mapping, Wait wait) : mapping_(mapping) {
  std::optional<shm::RobustMutex::Acquired> acquired = try_lock();
  while (!acquired && wait == Wait::kForever) acquired = try_lock();
  if (!acquired) return;
  is_held_ = true;
  const bool holder_died = acquired == shm::RobustMutex::Acquired::kOwnerDied;
  Cell<std::uint64_t>& sequence = header().work.sequence;
  const bool interrupted = sequence.load() % 2 != 0;
  sequence.store(sequence.load() + (interrupted ? 2 : 1));
  needs_repair_ = holder_died || interrupted;
}

std::optional<shm::RobustMutex::Acquired> Guard::try_lock() {
  if (backing().kind() == Backing::Kind::kArea) against_fork_.emplace(LockName::kAreas);
  const auto acquired = header().mutex.try_lock_for(shm::RobustMutex::kRetryEvery);
  if (!acquired && against_fork_) {
    // The area lies in shared memory, and its holder is another process. Forks and other areas get their turn.
    against_fork_.reset();
    shm::sleep_for(shm::RobustMutex::kRetryEvery);
  }
  return acquired;
}

Guard::~Guard() {
  if (!is_held_) return;
  Cell<std::uint64_t>& sequence = header().work.sequence;
  sequence.store(sequence.load() + 1);
  header().mutex.unlock();
}

void Guard::begin_slab_work(PageRun run) const {
  Work& work = header().work;
  work.first_page.store(run.first);
  work.pages.store(run.pages);
  work.sequence.store(work.sequence.load() + 2);
  work.kind.store(Work::Kind::kSlab);
}

}  // namespace spaces::region
