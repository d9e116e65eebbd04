#include "region/backing.hpp"

#include <unistd.h>

namespace spaces::region {

bool Backing::secure(const Tables& tables, Extent extent) const {
  return kind_ != Kind::kFile || shm::reserve_disk(file_, extent.offset, tables.bytes(extent));
}

bool Backing::release_pages(const Tables& tables, Extent extent) const {
  if (kind_ == Kind::kFile) return shm::punch_hole(file_, extent.offset, extent.size);
  return kind_ == Kind::kArea || discard(tables, extent);
}

// Huge pages would only be zeroed, and locked ones refuse.
bool Backing::discard(const Tables& tables, Extent extent) const {
  return kind_ == Kind::kSegment && (tables.header().identity.traits & Identity::kHugePages) == 0 &&
         shm::discard_shared(tables.bytes(extent));
}

// A forked child shares its parent's locks on a file, so only a process that opens the file anew can tell.
bool Backing::is_only_mapping() const {
  if (kind_ != Kind::kSegment) return kind_ == Kind::kArea;
  const std::optional<shm::SegmentStatus> status = shm::segment_status(segment_);
  return status && status->mappings == 1;
}

void Backing::detach(const Tables& tables) const {
  if (kind_ != Kind::kArea) shm::unmap(tables.bytes());
  if (kind_ == Kind::kFile) close(static_cast<int>(file_));
}

}  // namespace spaces::region
