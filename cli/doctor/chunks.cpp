#include "cli/doctor/chunks.hpp"

#include <sys/shm.h>
#include <sys/stat.h>

#include "cli/output/formatting.hpp"
#include "inspect/catalog.hpp"
#include "inspect/error.hpp"

namespace spaces::cli::doctor {
namespace {

// Asks the kernel, which also knows of the creator's rights, of capabilities and of security modules.
bool is_denied(shm::Key key, int access) {
  return key != shm::Key::kPrivate && shmget(static_cast<key_t>(key), 0, access) < 0 && errno == EACCES;
}

std::string describe_access(const shm::Ownership& ownership) {
  return fmt::format("{}:{} with mode {}", user_text(ownership.user),
                     inspect::printable(config::group_text(ownership.group)), inspect::format_mode(ownership.mode));
}

void check_chunk(const inspect::ChunkSummary& chunk, Report& report) {
  const auto note = [&](Level level, std::string_view message) {
    report.add(level, "chunk {}: {}", inspect::quote(chunk.title()), message);
  };
  switch (chunk.state) {
    case inspect::ChunkState::kUnreadable:
      return note(Level::kFailure, fmt::format("{}. If its data can go, run `ipcrm -m {}`", chunk.problem,
                                               static_cast<int>(chunk.segment.value_or(shm::SegmentId{}))));
    case inspect::ChunkState::kRemoved:
      return note(Level::kWarning, "it was removed, and its clients share it with no newcomer; restart them");
    case inspect::ChunkState::kAbandoned:
      note(Level::kWarning, "it was left behind by processes that died; run `spacesctl prune --yes`");
      break;
    default:
      break;
  }
  if (is_denied(chunk.key, S_IWUSR)) {
    note(Level::kWarning,
         fmt::format("you may read it but not allocate in it, since it belongs to {}; to write, be its owner, or be in "
                     "its group and have it given mode 660",
                     describe_access(chunk.ownership)));
  }
  if ((chunk.ownership.mode & S_IWOTH) != 0) {
    note(Level::kWarning, "every user may write to it, and so ruin it; give it a group and mode 660");
  }
  if (chunk.ceiling > chunk.size) note(Level::kWarning, inspect::describe_ceiling_above(chunk.size));
}

void check_overlaps(const std::vector<inspect::ChunkReport>& chunks, Report& report) {
  const auto start = [](const inspect::ChunkSummary& chunk) { return static_cast<std::uint64_t>(chunk.address); };
  for (auto first = chunks.begin(); first != chunks.end(); ++first) {
    for (auto second = first + 1; second != chunks.end(); ++second) {
      const inspect::ChunkSummary& one = first->summary;
      const inspect::ChunkSummary& other = second->summary;
      if (start(one) == 0 || start(one) >= start(other) + other.size || start(other) >= start(one) + one.size) continue;
      report.add(Level::kWarning,
                 "chunks {} and {} overlap in address, so no process can use plain pointers into both; create one of "
                 "them anew, as a user who may read the other",
                 inspect::quote(one.title()), inspect::quote(other.title()));
    }
  }
}

}  // namespace

std::size_t check_chunks(Demand& demand, Report& report) {
  for (shm::SegmentScan scan; const std::optional<shm::SegmentStatus> status = scan.next();) {
    if (status->size < region::kSmallestSharedChunk || !is_denied(status->key, S_IRUSR)) continue;
    report.add(Level::kWarning,
               "you may not read segment {} (key {}), which belongs to {}. If it is a chunk that you need, be its "
               "owner, or be in its group and have it given mode 660",
               static_cast<int>(status->id), inspect::format_key(status->key), describe_access(status->ownership));
  }
  std::vector<inspect::ChunkReport> chunks;
  try {
    chunks = inspect::list_chunks(inspect::Depth::kSummary);
  } catch (const inspect::Error& error) {
    report.add(Level::kFailure, "{}", error.what());
  }
  for (const inspect::ChunkReport& chunk : chunks) {
    check_chunk(chunk.summary, report);
    demand.owners.insert(chunk.summary.ownership.user);
    demand.largest_size = std::max(demand.largest_size, chunk.summary.size);
  }
  check_overlaps(chunks, report);
  if (chunks.empty()) report.otherwise_ok("there are none yet");
  report.otherwise_ok("you may read and write {}", counted(chunks.size(), "chunk"));
  return chunks.size();
}

}  // namespace spaces::cli::doctor
