#pragma once

#include <cstdint>
#include <optional>

#include "region/attach/directory.hpp"
#include "region/clients/membership.hpp"

namespace spaces::region {

// An open waits at least this long for a creator that is at work.
inline constexpr std::chrono::seconds kCreatorTimeout{2};
inline constexpr std::chrono::milliseconds kLongestPause{10};

// This is the library's one cancellation point. The caller holds no lock, descriptor or mapping.
void wait_for_creator(shm::Duration pause);

enum class Where : std::uint8_t { kAtItsAddress, kAnywhere };

Where where_allowed(const Identity& identity, ChunkFlags asked);

// Reserves address space for a chunk whose identity was verified. Returns an empty range on failure.
std::span<std::byte> reserve_range(const Identity& identity, Where where, const ChunkLabel& label, Fault& fault);

// Returns false if one of this process's mutexes in the region is damaged, so that waiting for it could last for ever.
bool mutexes_are_usable(const Mapping& mapping, const ChunkLabel& label, Fault& fault);

// Maps a chunk's segment. Returns an empty range on failure.
std::span<std::byte> map_segment_range(const FoundChunk& chunk, Where where, shm::Access access, Fault& fault);

// Maps a chunk's segment for writing. The caller may take no lock before Membership::enter and mutexes_are_usable
// agree.
std::optional<Mapping> map_segment(const FoundChunk& chunk, Where where, Fault& fault);

// A segment of format 1 passes to another namespace with no upgrade only while nobody else has it mapped. Others may
// have for a moment, to read the header or to take it over themselves. So `attempt`, which must unmap the segment when
// it fails, is repeated after pauses of unequal length, and upgrades the chunk only as a last resort.
template <typename Attempt>
auto retry_while_foreign(Fault& fault, Attempt attempt) {
  constexpr int kTries = 40;
  // Multiplies the clock's last three digits, which gives up to 4 ms at random.
  constexpr int kPausePerNanosecond = 4000;
  for (int tries = 1; tries < kTries; ++tries) {
    auto result = attempt(Membership::IfForeign::kUpgradeIfInUse);
    if (result || fault.code != SPACES_ERR_INCOMPATIBLE) return result;
    shm::sleep_for(shm::now() % std::chrono::microseconds(1) * kPausePerNanosecond);
    fault.set(SPACES_OK);
  }
  return attempt(Membership::IfForeign::kUpgrade);
}

}  // namespace spaces::region
