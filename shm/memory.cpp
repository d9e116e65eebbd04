#include "shm/memory.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>

#include "shm/no_cancellation.hpp"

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

bool move_mapping(std::span<std::byte> mapped, std::span<std::byte> onto) {
  return mremap(mapped.data(), mapped.size(), onto.size(), MREMAP_MAYMOVE | MREMAP_FIXED, onto.data()) != MAP_FAILED;
}

void make_read_only(std::span<std::byte> range) { mprotect(range.data(), range.size(), PROT_READ); }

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

void zero_sparsely(std::span<std::byte> bytes) {
  constexpr std::size_t kMostToZeroWhole = 16 * kSystemPage;
  static constinit std::array<std::byte, kSystemPage> zeros{};
  std::byte* const end = bytes.data() + bytes.size();
  std::byte* written = bytes.data();  // the start of a run of written pages, which one memset clears
  for (std::byte* page = bytes.size() > kMostToZeroWhole ? written : end; page != end;) {
    std::byte* const next = std::min(end, page + kSystemPage - reinterpret_cast<std::uintptr_t>(page) % kSystemPage);
    if (*page == std::byte{} && std::memcmp(page, zeros.data(), static_cast<std::size_t>(next - page)) == 0) {
      std::fill(written, page, std::byte{});
      written = next;
    }
    page = next;
  }
  std::fill(written, end, std::byte{});
}

}  // namespace spaces::shm
