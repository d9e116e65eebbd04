#pragma once

#include <chrono>
#include <functional>
#include <string>

#include "inspect/view.hpp"
#include "region/chunk/admin_handle.hpp"

// Writing to a chunk. That can wait for ever on a stopped process, or crash on a ruined chunk, so a child does it.
namespace spaces::cli {

// A shared chunk or a file chunk, found and not mapped.
struct WritableChunk {
  std::optional<region::FoundChunk> segment;
  std::string path;

  // Throws for a dump, which stays as it was made.
  static WritableChunk find(const std::string& chunk);

  [[nodiscard]] inspect::ChunkView view() const;
  [[nodiscard]] std::optional<region::AdminHandle> attach(base::Fault& fault) const;
};

// Throws unless the chunk passes its check. For work that follows the tables, and would add to any damage.
void require_valid(const WritableChunk& chunk);

// What `work` returns in a child process. Throws what it throws, or if it crashes, or if it has waited `patience` for
// a lock; the error then names the holder. The caller must have no view of the chunk, or it would seem to be in use.
std::size_t run_as_admin(const WritableChunk& chunk, std::chrono::milliseconds timeout,
                         const std::function<std::size_t(const region::AdminHandle&)>& work);

// Removes a chunk that has no clients, or the remains of one whose creator died.
void remove_unused(const shm::SegmentStatus& segment, std::chrono::milliseconds timeout);
// Asks nothing and waits for nothing.
void remove_by_force(const shm::SegmentStatus& segment);

}  // namespace spaces::cli
