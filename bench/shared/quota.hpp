#pragma once

#include <fmt/core.h>

#include <random>
#include <vector>

#include "harness/bench_chunk.hpp"
#include "harness/blocks.hpp"
#include "harness/team.hpp"
#include "harness/trial.hpp"

// What a quota costs a client that is far from it.
namespace spaces::bench {

struct QuotaLoad {
  const char* name;
  std::size_t live_blocks;
  std::size_t largest;
  bool frees_all_at_once;  // otherwise each block is replaced in turn
  bool claims;
};

inline Contender quota_contender(const Options& options, QuotaLoad load, std::size_t quota) {
  return {load.name, [=] {
            const BenchChunk chunk(512 << 20);
            spaces_chunk_set_quota(chunk.handle(), quota);
            return Sample{run_team(Workers::kProcesses, 1, options.window, [&](Worker& worker) {
              std::minstd_rand random(1);
              std::vector<std::byte*> blocks(load.live_blocks);
              do {
                for (std::byte*& block : blocks) {
                  if (!load.frees_all_at_once) spaces_chunk_free(block);
                  const std::size_t size = 16 + random() % load.largest;
                  block =
                      StampedBlock::write(static_cast<std::byte*>(spaces_chunk_alloc(chunk.handle(), size, 0)), size, 1)
                          .checked();
                  if (load.claims && spaces_chunk_claim(block) == 0) give_up("a claim failed");
                }
                if (!load.frees_all_at_once) continue;
                for (std::byte* const block : blocks) spaces_chunk_free(block);
              } while (worker.carry_on(load.live_blocks));
            })};
          }};
}

inline void compare_quota(const Options& options) {
  constexpr std::size_t kQuota = 64 << 20;
  fmt::print("\nOne client under a quota of 64 MiB, in ns for a block\n{:<12}{:>7}{:>8}{:>8}\n", "load", "none",
             "quota", "x none");
  for (const QuotaLoad& load : {QuotaLoad{"steady", 1024, 1024, false, false},
                                {"batches", 32768, 1024, true, false},
                                {"buffers", 64, 256 << 10, false, false},
                                {"claimed", 1024, 1024, false, true}}) {
    const std::vector<Sample> rates =
        interleave(options, {quota_contender(options, load, 0), quota_contender(options, load, kQuota)});
    fmt::print("{:<12}{:>7.1f}{:>8.1f}{:>8.2f}\n", load.name, 1e9 / rates[0].value, 1e9 / rates[1].value,
               rates[0].value / rates[1].value);
  }
}

}  // namespace spaces::bench
