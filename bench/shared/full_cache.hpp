#pragma once

#include <vector>

#include "harness/bench_chunk.hpp"
#include "harness/blocks.hpp"
#include "harness/team.hpp"
#include "harness/trial.hpp"

namespace spaces::bench {

// A queue of blocks of 64 B to 16 KiB that evicts its oldest: when an allocation fails at `ceiling`, or with no ceiling
// when it holds `budget` bytes. Gives insertions a second, and the mean of the bytes that were asked for and are live.
inline Sample run_cache(std::size_t ceiling, std::size_t budget, std::chrono::duration<double> window) {
  constexpr int kBatch = 64;
  constexpr std::size_t kQueueLength = 1U << 19U;
  constexpr std::size_t kTurnsToSettle = 3;
  spaces_set_error_handler(nullptr);
  const BenchChunk chunk(std::size_t{2} << 30U, ceiling);
  const std::shared_ptr<double> mean_live = make_team_shared<double>();

  const double rate = run_team(Workers::kProcesses, 1, window, [&](Worker& worker) {
    const Sizes sizes(64, 16384);
    Random random(0);
    std::vector<StampedBlock> queue(kQueueLength);
    std::size_t oldest = 0;
    std::size_t newest = 0;
    std::size_t live = 0;
    const auto evict = [&] {
      if (oldest == newest) give_up("the cache evicted everything, and still had no room");
      const StampedBlock& block = queue[oldest++ % kQueueLength];
      live -= block.size;
      BenchChunk::free(block.checked());
    };
    const auto insert = [&] {
      const std::uint64_t bits = random.next();
      const std::uint32_t size = sizes.pick(bits);
      while (ceiling == 0 && live + size > budget) evict();
      std::byte* block = nullptr;
      while ((block = chunk.allocate(size)) == nullptr) evict();
      if (newest - oldest == kQueueLength) give_up("the queue is too short");
      queue[newest++ % kQueueLength] = StampedBlock::write(block, size, bits);
      live += size;
    };

    while (oldest <= kTurnsToSettle * (newest - oldest)) insert();
    double batches = 0;
    do {
      for (int i = 0; i < kBatch; ++i) insert();
      *mean_live += (static_cast<double>(live) - *mean_live) / ++batches;
    } while (worker.carry_on(kBatch));
  });
  return {rate, *mean_live};
}

}  // namespace spaces::bench
