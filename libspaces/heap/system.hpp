#pragma once

#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <span>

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
namespace system {

struct KeepErrno {
  int saved = errno;
  ~KeepErrno() { errno = saved; }
};

struct Mapping {
  std::span<std::byte> range;  // empty on failure
  Source source = Source::kKernel;
};

// Zeroed pages from the kernel. Only kMemory counts against the overcommit heuristic; a sparse table gets no huge
// pages.
enum class Use : std::uint8_t { kMemory, kReservation, kTable };
std::span<std::byte> map(std::size_t size, std::size_t alignment, Use use);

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

// kRefused is for a range that cannot move either, such as one that the program has split with madvise or mlock.
enum class Resize : std::uint8_t { kDone, kNoRoom, kRefused };
Resize resize_in_place(std::span<std::byte> range, std::size_t size);
// A mapping of `size` bytes for `from` to move over. Empty unless the process's limits allow that move too.
std::span<std::byte> map_target(std::span<std::byte> from, std::size_t size);
// After a failure `to` is lost: the kernel may or may not have unmapped it, and another thread may own it by now.
bool move(std::span<std::byte> from, std::span<std::byte> to);

void set_huge_pages(std::span<std::byte> range, bool wanted);
// Of a range of up to kLargestSample bytes.
inline constexpr std::size_t kLargestSample = kHugePage;
std::size_t resident_size(std::span<std::byte> range);

bool pin(std::span<std::byte> range);
void unpin(std::span<std::byte> range);

// Whether reserving addresses takes something from the program: under RLIMIT_AS, or with overcommit off.
bool addresses_are_scarce();

}  // namespace system
}  // namespace spaces::heap
