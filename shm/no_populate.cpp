#include "shm/no_populate.hpp"

#include <sys/mman.h>

#include <cerrno>

#include "shm/memory.hpp"
#include "shm/process.hpp"

namespace spaces::shm {
namespace {

// The process, if any, in which a thread is inside a NoPopulate. A forked child finds its parent here, and ignores it.
constinit Cell<Incarnation> switching_process;

}  // namespace

// No call reports the mode of mlockall, but a new page shows it: a locked one cannot be discarded.
NoPopulate::Locking NoPopulate::probe() {
  const std::span<std::byte> page = map_private(kSystemPage);
  if (page.empty()) return Locking::kNone;  // nothing else can be mapped either
  Locking locking = Locking::kNone;
  if (!discard_private(page)) {
    unsigned char in_memory = 0;
    mincore(page.data(), page.size(), &in_memory);
    locking = (in_memory & 1U) != 0 ? Locking::kAtOnce : Locking::kOnFault;
  }
  unmap(page);
  return locking;
}

NoPopulate::NoPopulate() : locking_(of_outermost_), is_outermost_(of_outermost_ == Locking::kUnknown) {
  if (!is_outermost_) return;
  locking_ = probe();
  if (locking_ != Locking::kNone) {
    // What was seen may be another thread's switch, which it is about to undo.
    while (switching_process.exchange(this_incarnation()) == this_incarnation())
      sleep_for(std::chrono::microseconds(50));
    locking_ = probe() == Locking::kAtOnce ? Locking::kAtOnce : Locking::kOnFault;
    if (locking_ == Locking::kAtOnce) mlockall(MCL_FUTURE | MCL_ONFAULT);
  }
  of_outermost_ = locking_;
}

NoPopulate::~NoPopulate() {
  if (!is_outermost_) return;
  of_outermost_ = Locking::kUnknown;
  const int saved_errno = errno;
  if (locking_ == Locking::kAtOnce) mlockall(MCL_FUTURE);
  if (locking_ != Locking::kNone) switching_process.store(Incarnation::kNone);
  errno = saved_errno;
}

void NoPopulate::keep_sparse(std::span<std::byte> range) const {
  if (locking_ != Locking::kNone) unlock_pages(range);
  madvise(range.data(), range.size(), MADV_DONTDUMP);
}

}  // namespace spaces::shm
