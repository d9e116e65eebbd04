#pragma once

#include <memory>
#include <optional>
#include <string>

#include "region/attach/directory.hpp"
#include "region/attach/read_only.hpp"
#include "region/clients/observer.hpp"
#include "region/format/tables.hpp"

namespace spaces::inspect {

// A read-only mapping of a chunk, which is a segment or a region's image in a file. Opening one does not make the
// process a client, and throws an Error on failure. Its geometry follows from a size that the kernel gave, and every
// byte in it is untrusted.
class ChunkView {
 public:
  static ChunkView of_segment(const region::FoundChunk& chunk);
  static ChunkView of_file(const std::string& path);

  // Returns the identity as it was when the view was opened.
  [[nodiscard]] const region::Identity& identity() const { return identity_; }
  [[nodiscard]] std::optional<shm::SegmentId> segment() const { return segment_; }
  [[nodiscard]] const std::string& path() const { return path_; }               // empty for a segment
  [[nodiscard]] int file() const { return static_cast<int>(mapping_.file()); }  // its descriptor, or -1 for a segment
  // Whether this is a copy that no process uses, rather than a chunk that lives in a file.
  [[nodiscard]] bool is_dump() const;
  // Returns what tells this process about the chunk's clients. It is made on the first call, and means nothing for a
  // dump.
  [[nodiscard]] const region::Observer& observer() const;
  // Returns the chunk's name for use in messages, such as `chunk "orders"`.
  [[nodiscard]] std::string label() const;

  // Returns the tables, for reading the header, roots, clients and bitmaps.
  [[nodiscard]] const region::Tables& tables() const { return tables_; }
  // Returns the tables, for reading the page table and the state words. Throws if the bitmap that says which of them
  // exist is corrupt, because following it would read gigabytes of holes and make them resident.
  [[nodiscard]] const region::Tables& walkable_tables() const;

  // Returns the kernel's count of a segment's bytes in memory or swap, or of a file's bytes on disk.
  [[nodiscard]] std::optional<std::size_t> resident() const;

  // Takes the pages read so far out of this process's resident set. The chunk keeps them.
  void unmap_pages() const { mapping_.unmap_pages(); }

 private:
  struct Observation;

  ChunkView(region::ReadOnlyMapping mapping, const region::Identity& identity, const region::Geometry& geometry)
      : mapping_(std::move(mapping)), identity_(identity), tables_(mapping_.bytes().data(), geometry) {}

  region::ReadOnlyMapping mapping_;
  region::Identity identity_;
  region::Tables tables_;
  std::optional<shm::SegmentId> segment_;
  mutable std::shared_ptr<const Observation> observation_;
  std::string path_;
};

}  // namespace spaces::inspect
