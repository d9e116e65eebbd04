// The same container code on a Spaces chunk and on Boost.Interprocess's managed_shared_memory.
#include <fmt/core.h>

#include <boost/interprocess/allocators/allocator.hpp>
#include <boost/interprocess/managed_shared_memory.hpp>

#include "containers/workloads.hpp"
#include "harness/bench_chunk.hpp"
#include "harness/trial.hpp"
#include "spaces_boost.hpp"

namespace spaces::bench {
namespace {

namespace ipc = boost::interprocess;

constexpr std::size_t kHeapSize = 256 << 20;

template <typename Allocator>
Sample run(const std::string& workload, const Allocator& allocator, const Options& options) {
  if (workload == "request") return {request_and_reply(allocator, options.window)};
  return {fill_and_empty_maps(allocator, workload == "map" ? 1 : 2, options.window)};
}

template <typename Allocator>
Sample on_spaces(const std::string& workload, const Options& options) {
  const BenchChunk owner(kHeapSize);
  const Chunk chunk(spaces_chunk_attach_shared(owner.handle(), nullptr));
  return run(workload, Allocator(chunk), options);
}

Sample on_boost(const std::string& workload, const Options& options) {
  const std::string name = "spaces-bench-" + std::to_string(getpid());
  ipc::managed_shared_memory segment(ipc::create_only, name.c_str(), kHeapSize);
  ipc::shared_memory_object::remove(name.c_str());
  using Allocator = ipc::allocator<char, ipc::managed_shared_memory::segment_manager>;
  return run(workload, Allocator(segment.get_segment_manager()), options);
}

}  // namespace
}  // namespace spaces::bench

int main(int argc, char** argv) {
  using namespace spaces::bench;  // NOLINT(google-build-using-namespace)
  const Options options = Options::parse(argc, argv);
  fmt::print("Containers: millions of map entries, or of round trips, a second, medians of {} rounds\n",
             options.rounds);
  fmt::print(
      "Boost's containers on spaces::allocator (plain), spaces::offset_allocator (offset), the same with Boost's\n"
      "own offset_ptr (masked), and managed_shared_memory (Boost). The last three columns are times Boost.\n");
  fmt::print("{:<9}{:>9}{:>9}{:>9}{:>9}{:>9}{:>9}{:>9}\n", "workload", "plain", "offset", "masked", "Boost", "plain",
             "offset", "masked");
  using Masked = spaces::basic_allocator<char, boost::interprocess::offset_ptr<void>>;
  for (const std::string workload : {"map", "maps", "request"}) {
    if (!options.wants(workload)) continue;
    const std::vector<Sample> rates =
        interleave(options, {{"plain", [&] { return on_spaces<spaces::allocator<char>>(workload, options); }},
                             {"offset", [&] { return on_spaces<spaces::offset_allocator<char>>(workload, options); }},
                             {"masked", [&] { return on_spaces<Masked>(workload, options); }},
                             {"boost", [&] { return on_boost(workload, options); }}});
    const auto millions = [&](std::size_t i) { return rates[i].value / 1e6; };
    const double boost = millions(3);
    fmt::print("{:<9}{:>9.2f}{:>9.2f}{:>9.2f}{:>9.3f}{:>9.1f}{:>9.1f}{:>9.1f}\n", workload, millions(0), millions(1),
               millions(2), boost, millions(0) / boost, millions(1) / boost, millions(2) / boost);
  }
}
