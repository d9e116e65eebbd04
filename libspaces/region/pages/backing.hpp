#pragma once

#include <cstdint>

#include "region/format/tables.hpp"
#include "shm/file.hpp"
#include "shm/segment.hpp"

namespace spaces::region {

// The memory under a region: a segment, a file, or an area that belongs to the caller.
class Backing {
 public:
  enum class Kind : std::uint8_t { kSegment, kFile, kArea };

  // `key` is the one that the segment has now. It tells the segment from another with the same id.
  explicit Backing(shm::SegmentId segment, std::optional<shm::Key> key = {})
      : kind_(Kind::kSegment), segment_(segment), key_(key) {}
  explicit Backing(shm::KeptFile file) : kind_(Kind::kFile), file_(file) {}
  static Backing area() { return {}; }

  void remember_path(const char* path) { file_.remember_path(path); }

  [[nodiscard]] Kind kind() const { return kind_; }
  [[nodiscard]] shm::SegmentId segment() const { return segment_; }
  [[nodiscard]] const shm::KeptFile& file() const { return file_; }
  // Returns whether both are the same segment, or the same file.
  [[nodiscard]] bool is_same_as(const Backing& other) const {
    return kind_ == other.kind_ && segment_ == other.segment_ && file_.id() == other.file_.id();
  }
  // Returns nothing for a file or an area, and for a segment that this process can no longer name.
  [[nodiscard]] std::optional<shm::SegmentStatus> segment_status() const;

  // Makes sure that the extent can be written to. Only a file can fail, when its disk is full.
  [[nodiscard]] bool reserve_disk(const Tables& tables, Extent extent) const;

  // Gives free pages back, after which they may hold anything. Returns false if they must stay in the footprint.
  [[nodiscard]] bool release_pages(const Tables& tables, Extent extent) const;

  // Gives back whole system pages that must go on reading as zeros and accepting late writes. Only a segment can do
  // that, because a write to a hole in a file raises SIGBUS if the disk is full.
  [[nodiscard]] bool discard(const Tables& tables, Extent extent) const;

  // Returns true only if it is certain that no other process has the region mapped.
  [[nodiscard]] bool is_only_mapping() const;

  // Unmaps a segment or a file.
  void detach(const Tables& tables) const;

 private:
  Backing() = default;

  Kind kind_ = Kind::kArea;
  shm::SegmentId segment_{-1};
  std::optional<shm::Key> key_;
  shm::KeptFile file_;
};

}  // namespace spaces::region
