#pragma once

#include <chrono>
#include <functional>
#include <string>

#include "inspect/view.hpp"
#include "region/chunk/admin_handle.hpp"

// Writing to a chunk can wait for ever on a stopped process, or crash on a corrupt chunk, so a child process does it.
namespace spaces::cli {

// A shared chunk or a file chunk that has been found, but is not mapped.
struct WritableChunk {
  std::optional<region::FoundChunk> segment;
  std::string path;
  region::AdminHandle::Use use = region::AdminHandle::Use::kAnything;

  // Finds a chunk by name, key, id or path. Throws for a dump, which must not be changed.
  static WritableChunk find(const std::string& chunk);

  [[nodiscard]] inspect::ChunkView view() const;
  [[nodiscard]] std::optional<region::AdminHandle> attach(base::Fault& fault) const;
};

// Throws unless the chunk passes its check. Call it before work that follows the tables, and so would worsen any
// damage.
void require_valid(const WritableChunk& chunk);

// Runs `work` in a child process, and returns its result or throws its error. Also throws if the child crashes, or if
// it has waited `timeout` for a lock, in which case the error names the holder. The caller must have no view of the
// chunk open, or the chunk would seem to be in use.
std::size_t run_as_admin(const WritableChunk& chunk, std::chrono::milliseconds timeout,
                         const std::function<std::size_t(const region::AdminHandle&)>& work);

// Removes a chunk that has no clients, or the remains of one whose creator died.
void remove_unused(const shm::SegmentStatus& segment, std::chrono::milliseconds timeout);
// Removes the segment without checking for clients or waiting for a lock.
void remove_by_force(const shm::SegmentStatus& segment);

}  // namespace spaces::cli
