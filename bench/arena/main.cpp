// Arenas against APR pools, obstacks and std::pmr::monotonic_buffer_resource: make one, fill it with small nodes, free
// it.
#include <apr_general.h>
#include <apr_pools.h>
#include <fmt/core.h>
#include <malloc.h>
#include <obstack.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <memory_resource>
#include <random>

#include "harness/bench_chunk.hpp"
#include "harness/trial.hpp"

namespace spaces::bench {
namespace {

constexpr std::size_t kAlignment = 8;
constexpr int kMiB = 1 << 20;

struct Workload {
  const char* name;
  std::size_t uses;  // in an arena's life
};
constexpr std::array<Workload, 3> kWorkloads{{{"request", 100}, {"document", 10'000}, {"bulk", 1'000'000}}};

const auto sizes = [] {
  std::array<std::uint8_t, 4096> table{};
  std::mt19937 random(1);
  for (std::uint8_t& size : table) size = static_cast<std::uint8_t>(8 + random() % 57);
  return table;
}();

struct Node {
  Node* previous;
};

class OurArena {
 public:
  OurArena() = default;
  explicit OurArena(SpacesChunk chunk) : head_(spaces_arena_create_in(chunk)) {}
  ~OurArena() { spaces_arena_free(&head_); }
  void* use(std::size_t size) { return spaces_arena_use(&head_, size, 0); }

 private:
  SpacesArena* head_ = nullptr;
};

class AprPool {
 public:
  explicit AprPool(apr_pool_t* parent) { apr_pool_create(&pool_, parent); }
  ~AprPool() { apr_pool_destroy(pool_); }
  void* use(std::size_t size) { return apr_palloc(pool_, size); }

 private:
  apr_pool_t* pool_ = nullptr;
};

class Obstack {
 public:
  Obstack() { obstack_specify_allocation(&stack_, 0, kAlignment, std::malloc, std::free); }
  ~Obstack() { obstack_free(&stack_, nullptr); }
  void* use(std::size_t size) { return obstack_alloc(&stack_, static_cast<int>(size)); }

 private:
  obstack stack_;
};

class Monotonic {
 public:
  void* use(std::size_t size) { return resource_.allocate(size, kAlignment); }

 private:
  // Its first buffer is as large as the others' first blocks.
  std::pmr::monotonic_buffer_resource resource_{4096};
};

template <typename Arena, typename... Arguments>
[[gnu::noinline]] void live_once(std::size_t uses, Arguments... arguments) {
  Arena arena(arguments...);
  Node* last = nullptr;
  for (std::size_t i = 0; i < uses; ++i) {
    void* const memory = arena.use(sizes[i % sizes.size()]);
    if (memory == nullptr) std::abort();
    last = new (memory) Node{last};
  }
  asm volatile("" : : "r"(last) : "memory");
}

// Millions of uses a second.
template <typename Arena, typename... Arguments>
Sample measure(const Options& options, std::size_t uses, Arguments... arguments) {
  using Clock = std::chrono::steady_clock;
  const std::size_t batch = std::max<std::size_t>(1, 100'000 / uses);
  live_once<Arena>(uses, arguments...);
  const Clock::time_point started = Clock::now();
  for (std::size_t done = batch * uses;; done += batch * uses) {
    for (std::size_t i = 0; i < batch; ++i) live_once<Arena>(uses, arguments...);
    const std::chrono::duration<double> elapsed = Clock::now() - started;
    if (elapsed >= options.window) return {static_cast<double>(done) / elapsed.count() / 1e6};
  }
}

// A parent whose allocator has no mutex and keeps all that is freed, which is APR at its fastest.
apr_pool_t* make_apr_parent() {
  apr_allocator_t* allocator = nullptr;
  apr_pool_t* parent = nullptr;
  if (apr_initialize() != APR_SUCCESS || apr_allocator_create(&allocator) != APR_SUCCESS ||
      apr_pool_create_ex(&parent, nullptr, nullptr, allocator) != APR_SUCCESS) {
    throw std::runtime_error("cannot start APR");
  }
  return parent;
}

void compare(const Options& options) {
  // Left alone, glibc gives a large arena's memory back at each free, and its users would be timed on page faults.
  mallopt(M_TRIM_THRESHOLD, 1024 * kMiB);
  mallopt(M_MMAP_THRESHOLD, 32 * kMiB);
  apr_pool_t* const parent = make_apr_parent();
  const BenchChunk shared(256 * kMiB);
  pin_to_processor(0);

  fmt::print("Arenas: millions of uses a second, making and freeing included, medians of {} rounds\n", options.rounds);
  fmt::print("{:<9}{:>9}{:>9}{:>9}{:>9}{:>9}{:>9}\n", "workload", "Spaces", "shared", "APR", "obstack", "pmr",
             "x best");
  for (const Workload& workload : kWorkloads) {
    if (!options.wants(workload.name)) continue;
    const std::size_t uses = workload.uses;
    const std::vector<Sample> rates =
        interleave(options, {{"spaces", [&] { return measure<OurArena>(options, uses); }},
                             {"shared", [&] { return measure<OurArena>(options, uses, shared.handle()); }},
                             {"apr", [&] { return measure<AprPool>(options, uses, parent); }},
                             {"obstack", [&] { return measure<Obstack>(options, uses); }},
                             {"pmr", [&] { return measure<Monotonic>(options, uses); }}});
    fmt::print("{:<9}", workload.name);
    for (const Sample& rate : rates) fmt::print("{:>9.0f}", rate.value);
    fmt::print("{:>9.2f}\n", rates[0].value / std::fmax(rates[2].value, std::fmax(rates[3].value, rates[4].value)));
  }
}

}  // namespace
}  // namespace spaces::bench

int main(int argc, char** argv) { spaces::bench::compare(spaces::bench::Options::parse(argc, argv)); }
