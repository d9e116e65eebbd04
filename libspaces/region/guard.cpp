#include "region/guard.hpp"

#include "region/repair.hpp"

namespace spaces::region {

Guard::Guard(const Mapping& mapping) : mapping_(mapping) {
  if (backing().kind() == Backing::Kind::kArea) against_fork_.emplace(LockName::kAreas);
  const bool holder_died = header().mutex.lock() == shm::RobustMutex::Acquired::kFromTheDead;
  Cell<std::uint64_t>& sequence = header().work.sequence;
  const bool interrupted = sequence.load() % 2 != 0;
  sequence.store(sequence.load() + (interrupted ? 2 : 1));
  if (holder_died || interrupted) repair(*this);
}

Guard::~Guard() {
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
