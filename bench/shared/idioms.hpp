#pragma once

#include <fmt/core.h>

#include <vector>

#include "harness/bench_chunk.hpp"
#include "harness/blocks.hpp"
#include "harness/team.hpp"
#include "harness/trial.hpp"

// What the other ways of taking and freeing a block cost, beside the plain one.
namespace spaces::bench {

// `turn` takes one block of 64 bytes and frees it. It is given the turn's number, and two chunks.
template <typename Turn>
Contender idiom(const char* name, const Options& options, Turn turn, bool holds_lock = false) {
  constexpr unsigned kBatch = 256;
  return {name, [=] {
            const BenchChunk chunk(64 << 20);
            const BenchChunk other(64 << 20);
            spaces_chunk_set_block_size(chunk.handle(), 64);
            return Sample{run_team(Workers::kProcesses, 1, options.window, [&](Worker& worker) {
              if (holds_lock) spaces_chunk_lock(chunk.handle());
              do {
                for (unsigned i = 0; i < kBatch; ++i) {
                  if (turn(i, chunk.handle(), other.handle()) == 0) give_up("a call failed");
                }
              } while (worker.carry_on(kBatch));
            })};
          }};
}

inline void compare_idioms(const Options& options) {
  const auto stamped = [](void* block) { return StampedBlock::write(static_cast<std::byte*>(block), 64, 1).checked(); };
  const auto with_flags = [=](unsigned flags) {
    return [=](unsigned, SpacesChunk chunk, SpacesChunk) {
      return spaces_chunk_free(stamped(spaces_chunk_alloc(chunk, 64, flags)));
    };
  };
  const std::vector<Contender> idioms{
      idiom("plain", options, with_flags(0)),
      idiom("under-lock", options, with_flags(0), true),
      idiom("leased", options, with_flags(SPACES_FLAG_LEASED)),
      idiom("zeroed", options, with_flags(SPACES_FLAG_ZERO_INIT)),
      idiom("aligned", options,
            [=](unsigned, SpacesChunk chunk, SpacesChunk) {
              return spaces_chunk_free(stamped(spaces_chunk_alloc_aligned(chunk, 64, 64, 0)));
            }),
      idiom("fixed", options,
            [=](unsigned, SpacesChunk chunk, SpacesChunk) {
              return spaces_chunk_free_fixed(stamped(spaces_chunk_alloc_fixed(chunk)));
            }),
      idiom("two-chunks", options,
            [=](unsigned turn, SpacesChunk chunk, SpacesChunk other) {
              return spaces_chunk_free(stamped(spaces_chunk_alloc(turn % 2 == 0 ? chunk : other, 64, 0)));
            }),
      idiom("hand-over", options,
            [=](unsigned, SpacesChunk chunk, SpacesChunk) {
              std::byte* const block = stamped(spaces_chunk_alloc(chunk, 64, SPACES_FLAG_LEASED));
              return spaces_chunk_publish(block) != 0 && spaces_chunk_claim(block) != 0 ? spaces_chunk_free(block) : 0;
            }),
      idiom("locking", options,
            [=](unsigned turn, SpacesChunk chunk, SpacesChunk other) {
              spaces_chunk_lock(chunk);
              return with_flags(0)(turn, chunk, other) != 0 ? spaces_chunk_unlock(chunk) : 0;
            }),
  };
  const std::vector<Sample> rates = interleave(options, idioms);
  fmt::print("\nOne block of 64 bytes, taken and freed\n{:<12}{:>7}{:>9}\n", "idiom", "ns", "x plain");
  for (std::size_t i = 0; i < idioms.size(); ++i) {
    fmt::print("{:<12}{:>7.1f}{:>9.1f}\n", idioms[i].name, 1e9 / rates[i].value, rates[0].value / rates[i].value);
  }
}

}  // namespace spaces::bench
