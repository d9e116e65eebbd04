#pragma once

#include <string>
#include <vector>

#include "support/stored_chunk.hpp"

namespace spaces::test {

using Words = std::vector<std::string>;

// A ruined chunk where spacesctl finds it: in a segment, and in a file.
class CorruptChunkCopies {
 public:
  explicit CorruptChunkCopies(const StoredChunk& corrupted);
  CorruptChunkCopies(const CorruptChunkCopies&) = delete;
  CorruptChunkCopies& operator=(const CorruptChunkCopies&) = delete;
  ~CorruptChunkCopies();

  // The arguments of each verb that only looks, in each of its forms. The bits of `variant` choose between the segment
  // and the file, and between text and JSON.
  [[nodiscard]] std::vector<Words> read_only_commands(std::size_t variant) const;

 private:
  RestoredSegment segment_;
  std::string file_;
  std::string dump_;
};

}  // namespace spaces::test
