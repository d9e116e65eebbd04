#pragma once

#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "base/units.hpp"
#include "spaces.h"

namespace spaces::heap {

using namespace base;  // NOLINT(google-build-using-namespace)

inline constexpr std::size_t kPage = 4 * kKiB;
inline constexpr std::size_t kHugePage = 2 * kMiB;
// No size or alignment is larger, so sums of them do not overflow.
inline constexpr std::size_t kAddressSpace = std::size_t{1} << 47U;

// Who made a mapping, and so who must unmake it. Further values are the user's mappers.
enum class Source : std::uint8_t { kKernel, kReservedHugePages };

// Where private memory comes from. Nothing here changes errno, which free must keep.
//
// A sandbox may allow only the system calls that glibc's malloc makes. So these keep to mmap, munmap, mremap,
// mprotect, madvise and futex, except that they may lock and unlock pages for a program that locks memory itself.
namespace system {

struct KeepErrno {
  int saved = errno;
  ~KeepErrno() { errno = saved; }
};

struct Mapping {
  std::span<std::byte> range;  // empty on failure
  Source source = Source::kKernel;
};

// What a mapping is for. All but kMemory and kTable are inaccessible at first, so mlockall does not make them resident.
enum class Use : std::uint8_t {
  kMemory,
  kTable,              // sparse, so it gets no huge pages, and the overcommit heuristic does not count it
  kReservation,        // which the heuristic does not count either
  kCountedReservation  // which it counts as each part is made writable
};
// Zeroed pages from the kernel. Empty on failure.
std::span<std::byte> map(std::size_t size, std::size_t alignment, Use use);
// A reservation that is not locked, if the last refusal was for RLIMIT_MEMLOCK. Otherwise empty.
std::span<std::byte> reserve_beyond_lock_limit(std::size_t size);
// Whether such a mapping could be made now.
bool can_map(std::size_t size, Use use);
bool make_writable(std::span<std::byte> range);
bool make_read_only(std::span<std::byte> range);
// Makes memory resident that holds nothing yet.
inline void touch(std::span<std::byte> range) {
  for (std::size_t at = 0; at < range.size(); at += kPage) range[at] = std::byte{};
}
// Why the kernel last refused one of these calls, in words for the end of an error message.
std::string_view last_refusal();

// Whether blocks come from a source whose mappings can only be given back whole.
bool has_special_source();
// From the user's mapper, or else from reserved huge pages. It may be longer than `size`.
Mapping map_special(std::size_t size, std::size_t alignment);
// Null goes back to the kernel. False if too many have been set. The caller holds the page pool's lock.
bool set_mapper(const SpacesMapper* mapper);

// Only the kernel's mappings can be unmapped in part.
bool unmap(const Mapping& mapping);
// The pages then read as zeros.
bool discard(std::span<std::byte> range);
// Turns the range into a reservation again. Unlike discard, it also frees pages that are locked.
bool decommit(std::span<std::byte> range);

// kRefused is for a range that cannot move either, such as one that the program has split with madvise or mlock.
enum class Resize : std::uint8_t { kDone, kNoRoom, kRefused };
Resize resize_in_place(std::span<std::byte> range, std::size_t size);
// A mapping of `size` bytes for `from` to move over. Empty unless the process's limits allow that move too.
std::span<std::byte> map_target(std::span<std::byte> from, std::size_t size);
// After a failure `to` is lost: the kernel may or may not have unmapped it, and another thread may own it by now.
bool move(std::span<std::byte> from, std::span<std::byte> to);

void set_huge_pages(std::span<std::byte> range, bool wanted);
// Whether the four bytes at an aligned address are not all zero. They may be the program's, and even inaccessible.
bool is_written(const std::byte* address);

// Acts as a full memory barrier in every thread of the process. False on failure. Only one thread may call at a time.
bool fence_all_threads();

bool lock_pages(std::span<std::byte> range);
void unlock_pages(std::span<std::byte> range);

// Whether reserving addresses takes something from the program: under RLIMIT_AS, or under RLIMIT_MEMLOCK
// after mlockall(MCL_FUTURE).
bool addresses_are_scarce();

}  // namespace system
}  // namespace spaces::heap
