#pragma once

#include <array>
#include <atomic>
#include <random>

#include "shm/clock.hpp"
#include "spaces.h"
#include "support/stamp.hpp"

namespace spaces::test {

// A published block on its way between workers: its offset, and the seed of its size and stamp. 0 is none.
enum class Parcel : std::uint64_t { kNone = 0 };

// What the supervisor and its workers share, outside the chunk.
struct SoakBoard {
  struct Seat {
    std::atomic<bool> handing_over;  // it holds a published block that nobody else knows of
    std::atomic<bool> resumed;
  };

  std::array<std::atomic<Parcel>, 32> mailboxes;
  std::array<Seat, 8> seats;
  std::atomic<bool> round_is_over;
  std::atomic<std::int64_t> excused_ns;  // in all, while a stopped worker held the mutex
  std::atomic<std::int64_t> longest_stall_ns;
  std::atomic<std::uint64_t> timed_calls;
};

StampedBlock unpack(SpacesChunk chunk, Parcel parcel);

// Allocates, stamps, verifies, hands over and frees blocks of mixed sizes. Throws if one is not as it was left.
class SoakWorker {
 public:
  SoakWorker(SpacesChunk chunk, SoakBoard& board, SoakBoard::Seat& seat, std::uint64_t seed)
      : chunk_(chunk), board_(board), seat_(seat), random_(seed) {}

  // Between one and a few calls.
  void take_turn();
  // The same, and tells the board how long it took.
  void take_timed_turn();

 private:
  void replace(StampedBlock& block);
  void hand_over(StampedBlock& block);
  void resize(StampedBlock& block);

  SpacesChunk chunk_;
  SoakBoard& board_;
  SoakBoard::Seat& seat_;
  std::mt19937_64 random_;
  std::array<StampedBlock, 48> blocks_{};
};

}  // namespace spaces::test
