#include "region/attach/read_only.hpp"

#include <fcntl.h>

namespace spaces::region {

std::optional<ReadOnlyMapping> ReadOnlyMapping::of_segment(shm::SegmentId id) {
  const std::span<std::byte> bytes = shm::attach_segment_read_only(id);
  if (bytes.empty()) return std::nullopt;
  return ReadOnlyMapping(bytes, shm::File::kNone);
}

std::optional<ReadOnlyMapping> ReadOnlyMapping::of_file(const char* path) {
  const shm::File file = shm::open_file(path, O_RDONLY, 0);
  if (file == shm::File::kNone) return std::nullopt;
  ReadOnlyMapping mapping(shm::map_file_read_only(file), file);
  if (mapping.bytes_.empty()) return std::nullopt;
  return mapping;
}

ReadOnlyMapping::~ReadOnlyMapping() {
  shm::unmap(bytes_);
  if (file_ != shm::File::kNone) shm::close_file(file_);
}

// On a shared mapping, discard_private only clears this process's page tables.
void ReadOnlyMapping::unmap_pages() const { shm::discard_private(bytes_); }

}  // namespace spaces::region
