#include "region/pages/backing.hpp"

#include <sys/mman.h>

#include <cerrno>

#include "spaces.h"

namespace spaces::region {
namespace {

// The kernel refuses to discard pages that this process has locked.
bool discard_even_if_locked(const Tables& tables, Extent extent) {
  const std::span<std::byte> range = tables.bytes(extent);
  if (shm::discard_shared(range)) return true;
  if (errno != EINVAL) return false;
  constexpr unsigned kLockedFile = SPACES_CHUNK_VIRTUAL_LOCK | SPACES_CHUNK_FILE_MAPPING;
  const bool stays_locked = (tables.header().identity.flags & kLockedFile) == kLockedFile;
  // Otherwise mlockall locked it. Unlocking only a part would split the mapping, which the kernel counts as two.
  shm::unlock_pages(stays_locked ? range : tables.bytes());
  const bool discarded = shm::discard_shared(range);
  if (stays_locked) mlock2(range.data(), range.size(), MLOCK_ONFAULT);
  return discarded;
}

}  // namespace

// After unshare(CLONE_NEWIPC), the id names no segment or another one.
std::optional<shm::SegmentStatus> Backing::segment_status() const {
  const std::optional<shm::SegmentStatus> status =
      kind_ == Kind::kSegment ? shm::segment_status(segment_) : std::nullopt;
  return status && (status->removed || status->key == key_.value_or(status->key)) ? status : std::nullopt;
}

bool Backing::reserve_disk(const Tables& tables, Extent extent) const {
  return kind_ != Kind::kFile || extent.size == 0 || file_.reserve_disk(extent.offset, tables.bytes(extent));
}

bool Backing::release_pages(const Tables& tables, Extent extent) const {
  if (kind_ == Kind::kFile) return discard_even_if_locked(tables, extent);
  return kind_ == Kind::kArea || discard(tables, extent);
}

// Discarding huge pages would only zero them, and free nothing.
bool Backing::discard(const Tables& tables, Extent extent) const {
  return kind_ == Kind::kSegment && (tables.header().identity.traits & Identity::kHugePages) == 0 &&
         discard_even_if_locked(tables, extent);
}

// A forked child shares its parent's locks on a file, so only a process that opens the file anew can tell.
bool Backing::is_only_mapping() const {
  const std::optional<shm::SegmentStatus> status = segment_status();
  return status ? status->mappings == 1 : kind_ == Kind::kArea;
}

void Backing::detach(const Tables& tables) const {
  if (kind_ != Kind::kArea) shm::unmap(tables.bytes());
  if (kind_ == Kind::kFile) file_.close();
  // The segment may have been removed by a process that knew nothing of its semaphores, or before they were made anew.
  if (kind_ == Kind::kSegment && !shm::segment_status(segment_)) shm::remove_semaphores_of(segment_);
}

}  // namespace spaces::region
