#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <utility>

#include "shm/file.hpp"
#include "shm/segment.hpp"

namespace spaces::region {

// A read-only mapping of a whole segment or file, at any address. It checks nothing of the contents, and does not make
// this process a client. It is left out of core dumps, which would read every hole.
class ReadOnlyMapping {
 public:
  // Maps a segment. On failure, returns nothing and sets errno.
  static std::optional<ReadOnlyMapping> of_segment(shm::SegmentId id);
  // Maps a file, and keeps it open. On failure, returns nothing and sets errno.
  static std::optional<ReadOnlyMapping> of_file(const char* path);

  ReadOnlyMapping(ReadOnlyMapping&& other) noexcept
      : bytes_(std::exchange(other.bytes_, {})), file_(std::exchange(other.file_, shm::File::kNone)) {}
  ReadOnlyMapping& operator=(ReadOnlyMapping&&) = delete;
  ~ReadOnlyMapping();

  // The bytes are not const only because Tables takes them so. A write to them raises SIGSEGV.
  [[nodiscard]] std::span<std::byte> bytes() const { return bytes_; }
  // Returns kNone for a segment.
  [[nodiscard]] shm::File file() const { return file_; }

  // Takes the pages that were read so far out of this process's resident set. The segment or file keeps them.
  void unmap_pages() const;

 private:
  ReadOnlyMapping(std::span<std::byte> bytes, shm::File file) : bytes_(bytes), file_(file) {}

  std::span<std::byte> bytes_;
  shm::File file_;
};

}  // namespace spaces::region
