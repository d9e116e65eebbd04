#include "shm/memory.hpp"

#include <sys/mman.h>

#include <cerrno>

#include "shm/no_cancellation.hpp"
#include "shm/process.hpp"

namespace spaces::shm {
namespace {

std::span<std::byte> map_anonymous(Address address, std::size_t size, int protection, int flags) {
  auto* const start = static_cast<std::byte*>(
      mmap(reinterpret_cast<std::byte*>(address), size, protection, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0));
  if (start == MAP_FAILED) return {};
  return {start, size};
}

bool advise(std::span<std::byte> range, int advice) { return madvise(range.data(), range.size(), advice) == 0; }

// After mlockall(MCL_FUTURE), a reservation and the mapping that replaces it would both count against RLIMIT_MEMLOCK.
std::span<std::byte> unlocked(std::span<std::byte> range) {
  if (!range.empty()) unlock_pages(range);
  return range;
}

// The process, if any, in which a thread is inside a NoPopulate. A forked child finds its parent here, and ignores it.
constinit Cell<Incarnation> switching_process;

}  // namespace

std::span<std::byte> map_private(std::size_t size) { return map_anonymous({}, size, PROT_READ | PROT_WRITE, 0); }

std::span<std::byte> map_wiped_on_fork(std::size_t size) {
  const std::span<std::byte> range = map_private(size);
  if (range.empty() || advise(range, MADV_WIPEONFORK)) return range;
  unmap(range);
  return {};
}

std::span<std::byte> reserve_at(Address address, std::size_t size) {
  const std::span<std::byte> range = map_anonymous(address, size, PROT_NONE, MAP_NORESERVE | MAP_FIXED_NOREPLACE);
  if (range.empty() || address_of(range.data()) == address) return unlocked(range);
  // Valgrind and the sanitizers treat the address as a hint.
  unmap(range);
  errno = EEXIST;
  return {};
}

std::span<std::byte> reserve_aligned(std::size_t size, std::size_t alignment) {
  const std::span<std::byte> wide = map_anonymous({}, size + alignment, PROT_NONE, MAP_NORESERVE);
  if (wide.empty()) return {};
  const std::size_t lead = -reinterpret_cast<std::uintptr_t>(wide.data()) & (alignment - 1);
  unmap(wide.first(lead));
  unmap(wide.subspan(lead + size));
  return unlocked(wide.subspan(lead, size));
}

void unmap(std::span<std::byte> range) {
  if (!range.empty()) munmap(range.data(), range.size());
}

bool discard_private(std::span<std::byte> range) { return advise(range, MADV_DONTNEED); }

// MADV_DONTNEED would only unmap a shared page from this process.
bool discard_shared(std::span<std::byte> range) { return advise(range, MADV_REMOVE); }

bool populate(std::span<std::byte> range) {
  if (can_populate_safely()) return advise(range, MADV_POPULATE_WRITE);
  for (std::size_t offset = 0; offset < range.size(); offset += kSystemPage) {
    __atomic_fetch_or(reinterpret_cast<unsigned char*>(&range[offset]), 0, __ATOMIC_RELAXED);
  }
  return true;
}

bool can_populate_safely() { return advise({}, MADV_POPULATE_WRITE); }

void unlock_pages(std::span<std::byte> range) { munlock(range.data(), range.size()); }

void flush(std::span<std::byte> range) {
  const NoCancellation uncancelled;
  msync(range.data(), range.size(), MS_SYNC);
}

// No call reports the mode of mlockall, but a new page shows it: a locked one cannot be discarded.
NoPopulate::Locking NoPopulate::probe() {
  const std::span<std::byte> page = map_private(kSystemPage);
  if (page.empty()) return Locking::kNone;  // nothing else can be mapped either
  Locking locking = Locking::kNone;
  if (!discard_private(page)) {
    unsigned char residence = 0;
    mincore(page.data(), page.size(), &residence);
    locking = (residence & 1U) != 0 ? Locking::kAtOnce : Locking::kOnFault;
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
  advise(range, MADV_DONTDUMP);
}

}  // namespace spaces::shm
