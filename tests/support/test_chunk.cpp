#include "support/test_chunk.hpp"

#include <stdexcept>

#include "base/handles.hpp"
#include "region/chunk/region.hpp"
#include "support/isolation.hpp"

namespace spaces::test {

TestChunk::TestChunk(std::size_t size, unsigned flags) : name_(unique_name()) {
  const SpacesOpenOptions options{.structSize = sizeof options, .size = size, .flags = flags};
  handle_ = spaces_chunk_open(name(), &options);
  const auto segment = shm::find_segment(shm::key_for_name(name_));
  if (handle_ == nullptr || !segment) throw std::runtime_error(spaces_last_error_message());
  segment_ = *segment;
}

TestChunk::~TestChunk() {
  if (base::Handles::resolve(handle_) != nullptr) spaces_chunk_destroy(handle_);
  shm::remove_segment(segment_);
}

const region::Tables& TestChunk::tables() const {
  return region::Region::from(*base::Handles::resolve(handle_))->tables();
}

SpacesChunkStats TestChunk::stats() const {
  SpacesChunkStats stats{.structSize = sizeof stats};
  if (spaces_chunk_stats(handle_, &stats) == 0) throw std::runtime_error(spaces_last_error_message());
  return stats;
}

std::size_t TestChunk::resident() const {
  const auto bytes = shm::resident_bytes(segment_);
  if (!bytes) throw std::runtime_error("the segment is not in /proc/sysvipc/shm");
  return *bytes;
}

}  // namespace spaces::test
