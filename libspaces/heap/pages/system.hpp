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
// No valid size or alignment is larger than this, so sums of them do not overflow.
inline constexpr std::size_t kAddressSpace = std::size_t{1} << 47U;

// Who made a mapping, and so who must unmap it. Further values are the user's mappers.
enum class Source : std::uint8_t { kKernel, kReservedHugePages };

// The system calls behind private memory. None of these functions changes errno, which free must preserve.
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
  kTable,              // a sparse table: it gets no huge pages, and the overcommit heuristic does not count it
  kReservation,        // addresses that the overcommit heuristic does not count
  kCountedReservation  // addresses that the heuristic counts as each part is made writable
};
// Maps zeroed pages. Empty on failure.
std::span<std::byte> map(std::size_t size, std::size_t alignment, Use use);
// If the last refusal was for RLIMIT_MEMLOCK, returns a reservation that is not locked. Otherwise it is empty.
std::span<std::byte> reserve_beyond_lock_limit(std::size_t size);
// Whether a mapping of this size and use could be made now.
bool can_map(std::size_t size, Use use);
bool make_writable(std::span<std::byte> range);
bool make_read_only(std::span<std::byte> range);
// Makes memory resident by writing to it. The memory must hold no data yet.
inline void touch(std::span<std::byte> range) {
  for (std::size_t at = 0; at < range.size(); at += kPage) range[at] = std::byte{};
}
// Why the kernel last refused one of these calls, in words for the end of an error message.
std::string_view last_refusal();

// Whether blocks come from a source whose mappings can only be given back whole.
bool has_special_source();
// Maps memory from the user's mapper, or else from reserved huge pages. The mapping may be longer than `size`.
Mapping map_special(std::size_t size, std::size_t alignment);
// Installs a mapper, or with null goes back to the kernel. False if too many have been set. The caller holds the page
// pool's lock.
bool set_mapper(const SpacesMapper* mapper);

// Unmaps a mapping. Only one from Source::kKernel can be unmapped in part.
bool unmap(const Mapping& mapping);
// Frees the pages of a range, which then read as zeros.
bool discard(std::span<std::byte> range);
// Turns the range into a reservation again. Unlike discard, it also frees pages that are locked.
bool decommit(std::span<std::byte> range);

// kRefused is for a range that cannot move either, such as one that the program has split with madvise or mlock.
enum class Resize : std::uint8_t { kDone, kNoRoom, kRefused };
Resize resize_in_place(std::span<std::byte> range, std::size_t size);
// Maps `size` bytes for move() to move `from` onto. Empty unless the process's limits allow that move too.
std::span<std::byte> map_target(std::span<std::byte> from, std::size_t size);
// Moves a mapping onto `to`. After a failure `to` must be left alone: the kernel may or may not have unmapped it, and
// another thread may own it by now.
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
