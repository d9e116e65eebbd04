#pragma once

#include <cstdint>
#include <optional>

#include "region/attach/directory.hpp"
#include "region/pages/guard.hpp"

namespace spaces::region {

enum class Where : std::uint8_t { kAtItsAddress, kAnywhere };

Where where_allowed(const Identity& identity, ChunkFlags asked);

// Reserves address space for a chunk whose identity was verified. Returns an empty range on failure.
std::span<std::byte> reserve_range(const Identity& identity, Where where, const ChunkLabel& label, Fault& fault);

// Returns false if one of the region's mutexes is damaged, so that waiting for it could last for ever.
bool mutexes_are_usable(const Mapping& mapping, const ChunkLabel& label, Fault& fault);

// Maps a chunk's segment for writing. The caller may not use it before enter_namespace and mutexes_are_usable agree.
std::optional<Mapping> map_segment(const FoundChunk& chunk, Where where, Fault& fault);

// Maps a chunk's segment, enters its namespace and checks its mutexes. That does not make the process a client.
std::optional<Mapping> map_for_writing(const FoundChunk& chunk, Where where, Fault& fault);

// A segment can be taken over from another namespace only while nobody else has it mapped. Others may have for a
// moment, to read the header or to take it over themselves. So `attempt`, which must unmap the segment when it fails,
// is repeated after pauses of unequal length; otherwise newcomers who start together would keep each other out.
template <typename Attempt>
auto retry_while_foreign(Fault& fault, Attempt attempt) {
  constexpr int kTries = 40;
  // Multiplies the clock's last three digits, which gives up to 4 ms at random.
  constexpr int kPausePerNanosecond = 4000;
  for (int tries = 1;; ++tries) {
    const auto result = attempt();
    if (result || fault.code != SPACES_ERR_INCOMPATIBLE || tries == kTries) return result;
    shm::sleep_for(shm::now() % std::chrono::microseconds(1) * kPausePerNanosecond);
  }
}

}  // namespace spaces::region
