#pragma once

#include <array>
#include <atomic>
#include <random>

#include "shm/clock.hpp"
#include "shm/process.hpp"
#include "spaces.h"
#include "support/stamp.hpp"

namespace spaces::test {

// A published block on its way between workers, packed as its offset and the seed of its size and stamp.
enum class PackedBlock : std::uint64_t { kNone = 0 };

// What the supervisor and its workers share, outside the chunk.
struct SoakState {
  struct Slot {
    std::atomic<bool> handing_over;  // it holds a published block that nobody else knows of
    std::atomic<bool> asks_to_be_stopped;
    std::atomic<bool> resumed;
    std::atomic<shm::PidNamespace> pid_namespace;
  };

  std::array<std::atomic<PackedBlock>, 32> mailboxes;
  std::array<Slot, 8> slots;
  std::atomic<bool> round_is_over;
  std::atomic<std::int64_t> stopped_in_mutex_ns;  // the total time for which a stopped worker held the mutex
  std::atomic<std::int64_t> longest_stall_ns;
  std::atomic<std::uint64_t> timed_calls;
};

StampedBlock unpack(SpacesChunk chunk, PackedBlock packed);

// Allocates, stamps, verifies, hands over and frees blocks of mixed sizes. Throws if one is not as it was left.
class SoakWorker {
 public:
  SoakWorker(SpacesChunk chunk, SoakState& shared, SoakState::Slot& slot, std::uint64_t seed)
      : chunk_(chunk), shared_(shared), slot_(slot), random_(seed) {}

  // Makes one call to the library, or a few.
  void take_turn();
  // Takes a turn, and records its duration in the shared state.
  void take_timed_turn();

 private:
  void replace(StampedBlock& block);
  void hand_over(StampedBlock& block);
  void resize(StampedBlock& block);

  SpacesChunk chunk_;
  SoakState& shared_;
  SoakState::Slot& slot_;
  std::mt19937_64 random_;
  std::array<StampedBlock, 48> blocks_{};
};

}  // namespace spaces::test
