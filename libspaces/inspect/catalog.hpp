#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "inspect/block_stats.hpp"

// Finding chunks by what a user calls them.
namespace spaces::inspect {

// Whether a user's word for a chunk is a path, rather than a name, a key ("0x4d2") or "id:SHMID".
bool is_path(std::string_view chunk);

// The start of the segment, if it is a chunk of any version that the caller may read. Throws an Error if a resource
// limit kept it from looking.
std::optional<region::Identity> identity_of(const shm::SegmentStatus& status);

// The segment that a name, a key or an id means, whatever is in it. Throws an Error, which suggests the nearest name,
// or tells of a name that several segments have.
shm::SegmentStatus find_segment(std::string_view chunk);
// The finished chunk of this format that it means. Of several with one name, the one that a client would open.
region::FoundChunk find_chunk(std::string_view chunk);
// The same, or a path.
ChunkView open_chunk(std::string_view chunk);
ChunkView open_chunk(shm::SegmentId id);

enum class Depth : std::uint8_t { kSummary, kBlockStats };

ChunkReport report_on(const ChunkView& view, Depth depth);

// Every segment of this IPC namespace that the caller may read and that is, or was to be, a chunk; by name.
std::vector<ChunkReport> list_chunks(Depth depth);

// The names by which chunks can be found.
std::vector<std::string> chunk_names();

}  // namespace spaces::inspect
