#pragma once

#include <sys/types.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

#include "shm/clock.hpp"
#include "shm/ipc_types.hpp"
#include "shm/memory.hpp"

// System V segments. A function that fails returns nothing or false, and sets errno.
namespace spaces::shm {

enum class Key : std::int32_t { kPrivate = 0 };

// Returns the key that a name gets by default, which is never kPrivate.
Key key_for_name(std::string_view name);

struct SegmentStatus {
  SegmentId id{};
  Key key{};  // kPrivate once it is removed
  std::size_t size = 0;
  Ownership ownership;
  uid_t creator_user = 0;
  pid_t creator = 0;         // 0 if it is in a PID namespace that we cannot see
  pid_t last_to_attach = 0;  // the last process to attach or detach
  std::uint64_t mappings = 0;
  WallTime changed{};
  bool removed = false;  // a removed segment lives until its last detach
  bool locked = false;

  // Returns true until the creator calls finish_segment. The creator may be at work still, or have died.
  [[nodiscard]] bool unfinished() const;
};

enum class PageKind : std::uint8_t { kNormal, kHuge };

// Creates a sparse segment, marked as unfinished. Fails with EEXIST if the key is taken.
std::optional<SegmentId> create_segment(Key key, std::size_t size, PageKind pages);

// Gives a segment its owner and mode, which also marks it as finished.
bool finish_segment(SegmentId id, const Ownership& ownership);

std::optional<SegmentId> find_segment(Key key);
// Removes a segment, and its semaphore set if that has the usual key.
bool remove_segment(SegmentId id);

// Keeps its resident pages out of swap.
bool lock_segment(SegmentId id, bool locked);

// Returns the kernel's record of a segment. It needs no permission on the segment.
std::optional<SegmentStatus> segment_status(SegmentId id);

// Returns the kernel's count of the segment's bytes in memory or in swap.
std::optional<std::size_t> resident_bytes(SegmentId id);

// Returns true only if /proc shows that a process is alive and does not have the segment mapped.
bool is_known_not_to_map(pid_t pid, SegmentId id);

// Steps through every segment of this IPC namespace, readable or not.
class SegmentScan {
 public:
  SegmentScan();
  std::optional<SegmentStatus> next();

 private:
  int index_ = 0;
  int last_index_;
};

// Maps the segment over `reserved`, which is left reserved on failure. Unmapping the range detaches.
bool attach_segment(SegmentId id, std::span<std::byte> reserved, Access access = Access::kReadWrite);

// Maps the whole segment read-only, at any address. Returns an empty span on failure. Unmapping the range detaches.
std::span<std::byte> attach_segment_read_only(SegmentId id);

// Copies the segment's first bytes through a read-only mapping.
bool peek_segment(SegmentId id, std::span<std::byte> into);

// The value of kernel.shmmax, kernel.shmall or kernel.shmmni, and how much of the last two is used.
struct SegmentLimits {
  std::uint64_t max_bytes = 0;
  std::uint64_t max_total_pages = 0;
  std::uint64_t max_segments = 0;
  std::uint64_t total_pages = 0;
  std::uint64_t segments = 0;
};
SegmentLimits segment_limits();

}  // namespace spaces::shm
