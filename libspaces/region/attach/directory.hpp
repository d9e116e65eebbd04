#pragma once

#include <optional>
#include <string_view>

#include "base/fault.hpp"
#include "region/format/identity.hpp"
#include "shm/segment.hpp"

// Finding shared chunks among the machine's segments. Nothing here writes to one.
namespace spaces::region {

inline constexpr std::size_t kSmallestSharedChunk = kMiB;

// A segment that holds a finished chunk of this format.
struct FoundChunk {
  shm::SegmentStatus status;
  Identity identity;
  Geometry geometry;

  [[nodiscard]] ChunkLabel label() const { return {identity.name_text(), identity.key}; }
};

// Each overload fails with NOT_FOUND if there is no such chunk or its creator died making it, and with BUSY while it is
// being made.
std::optional<FoundChunk> find_chunk(shm::SegmentId id, Fault& fault);
std::optional<FoundChunk> find_chunk(shm::Key key, Fault& fault);
// Tries the name's default key, then every header. Fails with EXISTS if another chunk has that key, and with
// OUT_OF_MEMORY or LIMIT if it did not find the chunk and could not look at every segment.
std::optional<FoundChunk> find_chunk(std::string_view name, Fault& fault);

// Returns the segment's first bytes, if we may read them and they start like a chunk of any version, finished or not.
std::optional<Identity> peek_identity(const shm::SegmentStatus& status);
// Peeks at a segment's identity, and sets `unseen` if a limit of this process keeps it from mapping the segment, which
// may then be a chunk.
std::optional<Identity> peek_identity(const shm::SegmentStatus& status, Fault& unseen);

// Whether the segment is an unfinished chunk that will never be finished.
bool creator_died(const shm::SegmentStatus& status);

// Describes a refused access: the segment's owner and mode, and what the caller lacks.
void report_denied(const shm::SegmentStatus& status, const ChunkLabel& label, std::string_view verb, Fault& fault);

}  // namespace spaces::region
