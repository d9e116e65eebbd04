#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

#include "region/format/tables.hpp"
#include "spaces.h"

namespace spaces::test {

using base::kGiB;
using base::kKiB;
using base::kMiB;

// A shared chunk with a name of its own, which is removed when the test is done with it.
class TestChunk {
 public:
  explicit TestChunk(std::size_t size = 64 * kMiB, unsigned flags = 0);
  TestChunk(const TestChunk&) = delete;
  TestChunk& operator=(const TestChunk&) = delete;
  ~TestChunk();

  operator SpacesChunk() const { return handle_; }  // NOLINT(google-explicit-constructor)
  [[nodiscard]] const char* name() const { return name_.c_str(); }
  [[nodiscard]] shm::SegmentId segment() const { return segment_; }
  [[nodiscard]] const region::Tables& tables() const;
  [[nodiscard]] SpacesChunkStats stats() const;
  // The kernel's count.
  [[nodiscard]] std::size_t resident() const;

 private:
  std::string name_;
  SpacesChunk handle_;
  shm::SegmentId segment_;
};

// A key as spaces_chunk_create_shared takes it.
inline const char* as_name(int key) { return reinterpret_cast<const char*>(static_cast<std::intptr_t>(key)); }

}  // namespace spaces::test
