#pragma once

#include <chrono>
#include <functional>
#include <string_view>

#include "region/keeper.hpp"

// Writing to a chunk. That can wait for ever on a stopped process, or crash on a ruined chunk, so a child does it.
namespace spaces::cli {

// The segment that the user means. A path is refused, in the name of `verb`.
region::FoundChunk find_writable(std::string_view chunk, std::string_view verb);

// Throws unless the chunk passes its check. For work that follows the tables, and would add to any damage.
void require_sound(const region::FoundChunk& chunk);

// What `work` returns in a child process. Throws what it throws, or if it crashes, or if it has waited `patience` for
// a lock; the error then names the holder. The caller must have no view of the chunk, or it would seem to be in use.
std::size_t keep(const region::FoundChunk& chunk, std::chrono::milliseconds patience,
                 const std::function<std::size_t(const region::Keeper&)>& work);

// Removes a chunk that has no clients, or the remains of one whose creator died.
void remove_unused(const shm::SegmentStatus& segment, std::chrono::milliseconds patience);
// Asks nothing and waits for nothing.
void remove_by_force(const shm::SegmentStatus& segment);

}  // namespace spaces::cli
