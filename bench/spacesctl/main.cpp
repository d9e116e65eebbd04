// The time and memory that spacesctl's verbs take on a chunk of 1 and of 10 million live blocks.
#include <fmt/core.h>
#include <sys/shm.h>
#include <unistd.h>

#include <stdexcept>

#include "harness/trial.hpp"
#include "spaces.h"

namespace spaces::bench {
namespace {

// The kernel removes it when this program ends, and until then its id still finds it.
std::string make_chunk(std::size_t blocks) {
  const std::string name = "bench-" + std::to_string(getpid());
  const SpacesOpenOptions options{sizeof options, std::size_t{1} << 30U, 0, 0, 0, 0};
  SpacesChunk chunk = spaces_chunk_open(name.c_str(), &options);
  if (chunk == nullptr) throw std::runtime_error(spaces_last_error_message());
  const int id = shmget(spaces_key(name.c_str()), 0, 0);
  shmctl(id, IPC_RMID, nullptr);
  for (std::size_t block = 0; block < blocks; ++block) {
    if (spaces_chunk_alloc(chunk, 16 + block % 4 * 16, 0) == nullptr)
      throw std::runtime_error(spaces_last_error_message());
  }
  return fmt::format("id:{}", id);
}

Sample run_verb(const std::string& verb, const std::string& chunk) {
  const Outcome outcome = run_program({"sh", "-c", "exec \"$0\" " + verb + " \"$1\" > /dev/null", SPACESCTL, chunk});
  return {outcome.elapsed.count(), static_cast<double>(outcome.peak_rss) / (1U << 20U)};
}

void run_suite(const Options& options) {
  const std::string small = make_chunk(1'000'000);
  const std::string large = make_chunk(10'000'000);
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
