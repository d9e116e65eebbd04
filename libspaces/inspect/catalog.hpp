#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "inspect/block_stats.hpp"

// These functions find a chunk from the name, key, id or path that a user typed.
namespace spaces::inspect {

// Whether `chunk` is a path, rather than a name, a key ("0x4d2") or "id:SHMID".
bool is_path(std::string_view chunk);

// Returns the identity at the start of the segment, if the segment is a chunk of any format version and the caller may
// read it. Throws an Error if a resource limit prevents the read.
std::optional<region::Identity> identity_of(const shm::SegmentStatus& status);

// Returns the segment that a name, a key or an id refers to, whatever it contains. Throws an Error if there is none,
// suggesting the nearest name, or if several segments have the name.
shm::SegmentStatus find_segment(std::string_view chunk);
// Returns the finished chunk, of the current format, that a name, a key or an id refers to. If several have the name,
// it returns the one that a client would open.
region::FoundChunk find_chunk(std::string_view chunk);
// Opens a read-only view of the chunk that a name, a key, an id or a path refers to.
ChunkView open_chunk(std::string_view chunk);
ChunkView open_chunk(shm::SegmentId id);

enum class Depth : std::uint8_t { kSummary, kBlockStats };

ChunkReport report_on(const ChunkView& view, Depth depth);

// Reports on every segment of this IPC namespace that the caller may read and that is a chunk, finished or not. The
// result is sorted by name.
std::vector<ChunkReport> list_chunks(Depth depth);

// Returns the names by which chunks can be found.
std::vector<std::string> chunk_names();

}  // namespace spaces::inspect
