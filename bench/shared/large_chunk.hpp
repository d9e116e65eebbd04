#pragma once

#include <fmt/core.h>
#include <sys/wait.h>

#include <chrono>
#include <csignal>
#include <thread>

#include "harness/bench_chunk.hpp"
#include "harness/blocks.hpp"

// What a chunk of 64 GiB costs: to make, and to repair after a death inside its mutex.
namespace spaces::bench {

template <typename Work>
double milliseconds_for(Work work) {
  const auto started = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double, std::milli>(std::chrono::steady_clock::now() - started).count();
}

inline std::size_t repairs_of(const BenchChunk& chunk) {
  SpacesChunkStats stats{};
  stats.structSize = sizeof stats;
  spaces_chunk_stats(chunk.handle(), &stats);
  return stats.repairs;
}

// A huge block takes the mutex both ways, so a process that does nothing else is soon killed inside it.
inline double milliseconds_to_repair(const BenchChunk& chunk) {
  const auto take_the_mutex = [&] { BenchChunk::free(chunk.allocate(std::size_t{5} << 20U)); };
  for (const std::size_t before = repairs_of(chunk);;) {
    const pid_t victim = fork();
    if (victim < 0) give_up("cannot fork");
    if (victim == 0) {
      for (;;) take_the_mutex();
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
    kill(victim, SIGKILL);
    waitpid(victim, nullptr, 0);
    const double stall = milliseconds_for(take_the_mutex);
    if (repairs_of(chunk) != before) return stall;
  }
}

inline void measure_large_chunk() {
  constexpr std::size_t kSize = std::size_t{64} << 30U;
  constexpr std::size_t kSlab = 64 << 10;
  const double to_make = milliseconds_for([] { const BenchChunk chunk(kSize); });
  const BenchChunk chunk(kSize);
  fmt::print("\nA 64 GiB chunk: made and destroyed in {:.2f} ms; footprint {} KiB while empty\n", to_make,
             spaces_chunk_size(chunk.handle()) >> 10U);
  std::size_t slabs = 0;
  for (const std::size_t gibibytes : {1, 16, 48}) {
    for (; slabs < (gibibytes << 30U) / kSlab; ++slabs) {
      if (chunk.allocate(kSlab) == nullptr) give_up("an allocation failed");
    }
    fmt::print("repair with {:>2} GiB in {:>6} slabs: {:.1f} ms\n", gibibytes, slabs, milliseconds_to_repair(chunk));
  }
}

}  // namespace spaces::bench
