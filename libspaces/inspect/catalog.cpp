#include "inspect/catalog.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <charconv>
#include <fstream>
#include <map>
#include <sstream>

#include "inspect/error.hpp"
#include "inspect/sizes.hpp"
#include "inspect/text.hpp"

namespace spaces::inspect {
namespace {

constexpr std::string_view kIdPrefix = "id:";

shm::SegmentId parse_segment_id(std::string_view chunk) {
  const char* const end = chunk.data() + chunk.size();
  std::int32_t id = -1;
  if (std::from_chars(chunk.data() + kIdPrefix.size(), end, id).ptr == end && id >= 0) return shm::SegmentId{id};
  throw Error(SPACES_ERR_BAD_ARGUMENT, quote(chunk) + " is not a segment's id: write id: and a number that ipcs shows");
}

// Returns the segment of the chunk with this name, and throws if there are several. That can happen because users who
// cannot read each other's chunks can each pick the same name.
std::optional<shm::SegmentId> only_segment_named(std::string_view name) {
  std::optional<shm::SegmentId> only;
  for (shm::SegmentScan scan; const std::optional<shm::SegmentStatus> status = scan.next();) {
    const std::optional<region::Identity> identity = status->removed ? std::nullopt : identity_of(*status);
    if (!identity || identity->name_text() != name) continue;
    if (only) {
      throw Error(
          SPACES_ERR_EXISTS,
          fmt::format("more than one chunk is named {}: write id:{} or id:{}; `spacesctl list` shows whose each is",
                      quote(name), static_cast<int>(*only), static_cast<int>(status->id)));
    }
    only = status->id;
  }
  return only;
}

// Resolves a key, an id or a name to a segment. A name means the segment whose header has that name. If there is none,
// it means the segment with the name's default key, unless another chunk has that key.
std::optional<shm::SegmentId> segment_meant_by(std::string_view chunk) {
  if (chunk.starts_with(kIdPrefix)) return parse_segment_id(chunk);
  if (chunk.starts_with("0x")) return shm::find_segment(parse_key(chunk));
  if (const std::optional<shm::SegmentId> named = only_segment_named(chunk)) return named;
  const std::optional<shm::SegmentId> id = shm::find_segment(shm::key_for_name(chunk));
  const std::optional<shm::SegmentStatus> status = id ? shm::segment_status(*id) : std::nullopt;
  const std::optional<region::Identity> other = status ? identity_of(*status) : std::nullopt;
  return other && other->has_known_version() ? std::nullopt : id;
}

[[noreturn]] void fail_to_find(std::string_view chunk) {
  std::string hint = suggestion(chunk, chunk_names());
  if (hint.empty() && access(std::string(chunk).c_str(), F_OK) == 0) {
    hint = fmt::format("; for the file, write {}", quote(fmt::format("./{}", chunk)));
  }
  throw Error(SPACES_ERR_NOT_FOUND,
              fmt::format("chunk {} does not exist{}", quote(chunk), hint.empty() ? "; see `spacesctl list`" : hint));
}

// Returns the resident and swapped bytes of every segment, from one pass over /proc.
std::map<shm::SegmentId, std::optional<std::size_t>> resident_by_segment() {
  constexpr std::size_t kId = 1;
  constexpr std::size_t kResident = 14;
  constexpr std::size_t kSwapped = 15;
  std::map<shm::SegmentId, std::optional<std::size_t>> resident;
  std::ifstream table("/proc/sysvipc/shm");
  for (std::string line; std::getline(table, line);) {
    std::istringstream fields(line);
    std::array<std::size_t, kSwapped + 1> column{};
    for (std::size_t& value : column) fields >> value;
    if (fields) resident[static_cast<shm::SegmentId>(column[kId])] = column[kResident] + column[kSwapped];
  }
  return resident;
}

ChunkSummary summarize_unreadable(const shm::SegmentStatus& status, const std::optional<region::Identity>& identity,
                                  const Error& error) {
  ChunkSummary chunk;
  if (identity && identity->has_known_version()) chunk.name = identity->name_text();
  chunk.key = status.key;
  chunk.segment = status.id;
  chunk.size = status.size;
  chunk.ownership = status.ownership;
  chunk.problem = error.what();
  chunk.state = status.removed ? ChunkState::kRemoved : ChunkState::kUnreadable;
  if (status.unfinished() && !status.removed) {
    chunk.state = region::creator_died(status) ? ChunkState::kAbandoned : ChunkState::kCreating;
  }
  return chunk;
}

std::optional<ChunkReport> report_if_chunk(const shm::SegmentStatus& status, std::optional<std::size_t> resident,
                                           Depth depth) {
  const std::optional<region::Identity> identity = identity_of(status);
  if (!identity && !status.unfinished()) return std::nullopt;
  try {
    const ChunkView view = open_chunk(status.id);
    return ChunkReport{summarize(view, resident),
                       depth == Depth::kBlockStats ? std::optional(count_blocks(view)) : std::nullopt};
  } catch (const Error& error) {
    // Running out of memory here says nothing about the chunk.
    if (error.code() == SPACES_ERR_OUT_OF_MEMORY) throw;
    const bool is_ours = identity || status.ownership.user == geteuid() || geteuid() == 0;
    if (!is_ours || !shm::segment_status(status.id)) return std::nullopt;
    return ChunkReport{summarize_unreadable(status, identity, error), std::nullopt};
  }
}

}  // namespace

bool is_path(std::string_view chunk) { return chunk.find('/') != std::string_view::npos; }

std::optional<region::Identity> identity_of(const shm::SegmentStatus& status) {
  base::Fault fault;
  std::optional<region::Identity> identity = region::peek_identity(status, fault);
  if (fault.code != SPACES_OK) throw Error(fault.code, std::string(fault.message.view()));
  return identity;
}

shm::SegmentStatus find_segment(std::string_view chunk) {
  const std::optional<shm::SegmentId> id = segment_meant_by(chunk);
  const std::optional<shm::SegmentStatus> status = id ? shm::segment_status(*id) : std::nullopt;
  if (!status) fail_to_find(chunk);
  return *status;
}

region::FoundChunk find_chunk(std::string_view chunk) {
  base::Fault fault;
  std::optional<region::FoundChunk> found;
  if (chunk.starts_with(kIdPrefix)) {
    found = region::find_chunk(parse_segment_id(chunk), fault);
  } else if (chunk.starts_with("0x")) {
    found = region::find_chunk(parse_key(chunk), fault);
  } else {
    found = region::find_chunk(chunk, fault);
  }
  if (found) return *found;
  // find_segment throws a more helpful error, unless it finds a half-made chunk.
  if (fault.code == SPACES_ERR_NOT_FOUND) find_segment(chunk);
  throw Error(fault);
}

ChunkView open_chunk(std::string_view chunk) {
  return is_path(chunk) ? ChunkView::of_file(std::string(chunk)) : ChunkView::of_segment(find_chunk(chunk));
}

ChunkView open_chunk(shm::SegmentId id) {
  base::Fault fault;
  const std::optional<region::FoundChunk> found = region::find_chunk(id, fault);
  if (!found) throw Error(fault);
  return ChunkView::of_segment(*found);
}

ChunkReport report_on(const ChunkView& view, Depth depth) {
  return {summarize(view), depth == Depth::kBlockStats ? std::optional(count_blocks(view)) : std::nullopt};
}

std::vector<ChunkReport> list_chunks(Depth depth) {
  auto resident = resident_by_segment();
  std::vector<ChunkReport> chunks;
  for (shm::SegmentScan scan; const std::optional<shm::SegmentStatus> status = scan.next();) {
    if (auto report = report_if_chunk(*status, resident[status->id], depth)) chunks.push_back(std::move(*report));
  }
  std::ranges::stable_sort(chunks, {}, [](const ChunkReport& report) { return report.summary.title(); });
  return chunks;
}

std::vector<std::string> chunk_names() {
  std::vector<std::string> names;
  for (shm::SegmentScan scan; const std::optional<shm::SegmentStatus> status = scan.next();) {
    const std::optional<region::Identity> identity = status->removed ? std::nullopt : region::peek_identity(*status);
    if (identity && !identity->name_text().empty()) names.emplace_back(identity->name_text());
  }
  std::ranges::sort(names);
  return names;
}

}  // namespace spaces::inspect
