// The time and memory that spacesctl's verbs take on a chunk of 1 and of 10 million live blocks.
#include <fmt/core.h>
#include <unistd.h>

#include <stdexcept>

#include "harness/bench_chunk.hpp"
#include "harness/trial.hpp"
#include "spaces.h"

namespace spaces::bench {
namespace {

// Returns the name by which spacesctl finds the chunk.
std::string fill_chunk(const BenchChunk& chunk, std::size_t blocks) {
  for (std::size_t block = 0; block < blocks; ++block) {
    if (chunk.allocate(16 + block % 4 * 16) == nullptr) throw std::runtime_error(spaces_last_error_message());
  }
  return fmt::format("id:{}", chunk.segment());
}

Sample run_verb(const std::string& verb, const std::string& chunk) {
  const Outcome outcome = run_program({"sh", "-c", "exec \"$0\" " + verb + " \"$1\" > /dev/null", SPACESCTL, chunk});
  return {outcome.elapsed.count(), static_cast<double>(outcome.peak_rss) / (1U << 20U)};
}

void run_suite(const Options& options) {
  const BenchChunk small_chunk(std::size_t{1} << 30U);
  const BenchChunk large_chunk(std::size_t{1} << 30U);
  const std::string small = fill_chunk(small_chunk, 1'000'000);
  const std::string large = fill_chunk(large_chunk, 10'000'000);
  fmt::print("{:<16}{:>24}{:>24}\n", "spacesctl", "1 million blocks", "10 million blocks");
  for (const std::string verb : {"stats", "check", "map", "walk --summary", "walk --json", "walk"}) {
    if (!options.wants(verb.substr(0, verb.find(' ')))) continue;
    fmt::print("{:<16}", verb);
    for (const auto [seconds, mebibytes] : interleave(options, {{"small", [&] { return run_verb(verb, small); }},
                                                                {"large", [&] { return run_verb(verb, large); }}})) {
      fmt::print("{:>11.3f} s{:>7.1f} MiB", seconds, mebibytes);
    }
    fmt::print("\n");
  }
}

}  // namespace
}  // namespace spaces::bench

int main(int argc, char** argv) { spaces::bench::run_suite(spaces::bench::Options::parse(argc, argv)); }
