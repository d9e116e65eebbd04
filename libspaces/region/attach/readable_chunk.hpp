#pragma once

#include <optional>
#include <span>

#include "region/attach/attach.hpp"

namespace spaces::region {

// A finished shared or file chunk that this process may read, and has not mapped yet. Finding and mapping it need read
// permission alone, take no lock and write nothing.
class ReadableChunk {
 public:
  // Fails as find_chunk does.
  static std::optional<ReadableChunk> find(std::string_view name, Fault& fault);
  // Fails with NOT_FOUND if the file is missing or holds no finished chunk. The caller keeps `path` alive.
  static std::optional<ReadableChunk> open_file(const char* path, Fault& fault);

  ReadableChunk(ReadableChunk&& other) noexcept;
  ReadableChunk& operator=(ReadableChunk&&) = delete;
  ~ReadableChunk();

  [[nodiscard]] const Identity& identity() const { return chunk_.identity; }
  [[nodiscard]] const Geometry& geometry() const { return chunk_.geometry; }
  // Says which segment or file this is. It holds no descriptor, so it may outlive this object.
  [[nodiscard]] const Backing& backing() const { return backing_; }

  // Maps the chunk read-only. The mapping outlives this object. Returns an empty range on failure.
  std::span<std::byte> map(Where where, Fault& fault) const;

 private:
  ReadableChunk(const FoundChunk& chunk, const Backing& backing, shm::File file, const char* path)
      : chunk_(chunk), backing_(backing), file_(file), path_(path) {}

  FoundChunk chunk_;  // for a file, its status is blank
  Backing backing_;
  shm::File file_;
  const char* path_;
};

}  // namespace spaces::region
