// The shared heap against Boost.Interprocess, in processes, and against glibc and mimalloc, in threads.
#include <fmt/core.h>

#include <algorithm>
#include <boost/interprocess/managed_shared_memory.hpp>

#include "harness/sharing_workloads.hpp"
#include "shared/full_cache.hpp"
#include "shared/idioms.hpp"
#include "shared/large_chunk.hpp"
#include "shared/quota.hpp"

namespace spaces::bench {
namespace {

constexpr std::size_t kMiB = 1 << 20;
constexpr std::size_t kHeapSize = 1024 * kMiB;
constexpr double kMillion = 1e6;

class BoostHeap {
 public:
  BoostHeap() : segment_(boost::interprocess::create_only, name_.c_str(), kHeapSize) {
    boost::interprocess::shared_memory_object::remove(name_.c_str());
  }

  std::byte* allocate(std::size_t size) { return static_cast<std::byte*>(segment_.allocate(size, std::nothrow)); }
  void free(std::byte* block) { segment_.deallocate(block); }

 private:
  std::string name_ = "spaces-bench-" + std::to_string(getpid());
  boost::interprocess::managed_shared_memory segment_;
};

template <typename Heap>
Sample in_processes(Heap&& heap, std::string_view workload, const Options& options) {
  return {run_sharing_workload(workload, heap, {Workers::kProcesses, options.window}).value()};
}

// In a new process, whose malloc is the preloaded library's.
Sample in_threads(const std::string& library, const std::string& workload, const Options& options) {
  const std::vector<std::string> command{this_program(), "--malloc", workload, std::to_string(options.window.count())};
  return {std::stod(run_program(command, {"LD_PRELOAD=" + library}).output)};
}

void compare_with_peers(const Options& options) {
  const std::string mimalloc = installed_library("libmimalloc.so.2");
  fmt::print("Shared heap: millions of alloc+free pairs a second, medians of {} rounds\n", options.rounds);
  fmt::print("{:<9}{:>9}{:>9}{:>9}{:>10}{:>10}{:>9}{:>12}\n", "workload", "Spaces", "Boost", "glibc", "mimalloc",
             "x Boost", "x glibc", "x mimalloc");
  for (const std::string_view name : kSharingWorkloads) {
    const std::string workload(name);
    if (!options.wants(workload)) continue;
    const std::vector<Sample> rates =
        interleave(options, {{"spaces", [&] { return in_processes(BenchChunk(kHeapSize), workload, options); }},
                             {"boost", [&] { return in_processes(BoostHeap(), workload, options); }},
                             {"glibc", [&] { return in_threads("", workload, options); }},
                             {"mimalloc", [&] { return in_threads(mimalloc, workload, options); }}});
    const auto millions = [&](std::size_t i) { return rates[i].value / kMillion; };
    fmt::print("{:<9}{:>9.1f}{:>9.2f}{:>9.1f}{:>10.1f}{:>10.1f}{:>9.2f}{:>12.2f}\n", workload, millions(0), millions(1),
               millions(2), millions(3), millions(0) / millions(1), millions(0) / millions(2),
               millions(0) / millions(3));
  }
}

void compare_full_cache(const Options& options) {
  const std::array<std::size_t, 2> ceilings{64 * kMiB, 640 * kMiB};
  std::array<double, 2> live{};
  std::vector<Contender> contenders;
  for (std::size_t i = 0; i < ceilings.size(); ++i) {
    contenders.push_back({"spaces", [&, i] {
                            const Sample sample = run_cache(ceilings[i], 0, options.window);
                            live[i] = sample.second;
                            return sample;
                          }});
    contenders.push_back(
        {"spaces", [&, i] { return run_cache(0, static_cast<std::size_t>(live[i]), options.window); }});
  }
  const std::vector<Sample> medians = interleave(options, contenders);

  fmt::print("\nFull cache: millions of insertions a second\n");
  fmt::print("{:<9}{:>9}{:>12}{:>14}{:>10}{:>7}\n", "ceiling", "full", "no ceiling", "x no ceiling", "x 64 MiB",
             "live");
  for (std::size_t i = 0; i < ceilings.size(); ++i) {
    const Sample full = medians[2 * i];
    const Sample open = medians[2 * i + 1];
    fmt::print("{:<9}{:>9.1f}{:>12.1f}{:>14.2f}{:>10.2f}{:>6.0f}%\n", fmt::format("{} MiB", ceilings[i] / kMiB),
               full.value / kMillion, open.value / kMillion, full.value / open.value, full.value / medians[0].value,
               100 * full.second / static_cast<double>(ceilings[i]));
  }
}

}  // namespace
}  // namespace spaces::bench

int main(int argc, char** argv) {
  namespace bench = spaces::bench;
  if (argc == 4 && std::string_view(argv[1]) == "--malloc") {
    bench::MallocHeap heap;
    const bench::Setting setting{bench::Workers::kThreads, std::chrono::duration<double>(std::stod(argv[3]))};
    fmt::print("{}\n", bench::run_sharing_workload(argv[2], heap, setting).value());
    return 0;
  }
  const bench::Options options = bench::Options::parse(argc, argv);
  const auto is_wanted = [&](std::string_view name) { return options.wants(std::string(name)); };
  if (std::ranges::any_of(bench::kSharingWorkloads, is_wanted)) bench::compare_with_peers(options);
  if (options.wants("idioms")) bench::compare_idioms(options);
  if (options.wants("quota")) bench::compare_quota(options);
  if (options.wants("cache")) bench::compare_full_cache(options);
  if (options.wants("large")) bench::measure_large_chunk();
}
