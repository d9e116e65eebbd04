// Private chunks against mimalloc's heaps and talloc, and fixed pools against Boost.Pool and std::pmr.
#include <fmt/core.h>

#include <array>
#include <optional>
#include <random>

#include "chunks/contenders.hpp"

namespace spaces::bench {
namespace {

using Clock = std::chrono::steady_clock;
using Nanoseconds = std::chrono::duration<double, std::nano>;

constexpr std::size_t kMillion = 1'000'000;

// Every block is written to, as a program would. This also keeps the compiler from dropping an inlined allocation.
void* touched(void* block) {
  *static_cast<volatile std::size_t*>(block) = 1;
  return block;
}

// Nanoseconds for each of the `units` that one call of `pass` does, once warm.
template <typename Pass>
double time_of(const Options& options, std::size_t units, Pass pass) {
  pass();
  const Clock::time_point started = Clock::now();
  std::size_t passes = 0;
  for (; Clock::now() - started < options.window; ++passes) pass();
  return Nanoseconds(Clock::now() - started).count() / static_cast<double>(passes * units);
}

struct Node {
  Node* left;
  Node* right;
  std::size_t key;
  double weight;
};

template <typename Heap>
Node* build_tree(const Heap& heap, std::size_t nodes) {
  if (nodes == 0) return nullptr;
  Node* const node = new (heap.allocate(sizeof(Node))) Node{nullptr, nullptr, nodes, 0};
  node->left = build_tree(heap, nodes / 2);
  node->right = build_tree(heap, nodes - 1 - nodes / 2);
  return node;
}

// Nanoseconds a node in all, and for the destruction alone.
template <typename Heap>
Sample tree(const Options& options) {
  Nanoseconds destroying{};
  std::size_t nodes = 0;
  const double total = time_of(options, kMillion, [&] {
    std::optional<Heap> heap(std::in_place);
    nodes += build_tree(*heap, kMillion)->key;
    const Clock::time_point built = Clock::now();
    heap.reset();
    destroying += Clock::now() - built;
  });
  return {total, destroying.count() / static_cast<double>(nodes)};
}

// Nanoseconds for a heap with 100 blocks.
template <typename Heap>
Sample brief(const Options& options, std::size_t smallest, std::size_t largest) {
  constexpr std::size_t kHeaps = 100;
  std::array<std::size_t, 100> sizes{};
  std::mt19937 random(1);
  for (std::size_t& size : sizes) size = std::uniform_int_distribution(smallest, largest)(random);
  return {time_of(options, kHeaps, [&] {
    for (std::size_t i = 0; i < kHeaps; ++i) {
      const Heap heap;
      for (const std::size_t size : sizes) touched(heap.allocate(size));
    }
  })};
}

// Nanoseconds a pair: allocates `count` blocks, and frees them in the same order.
template <typename Pool>
Sample batch(const Options& options, std::size_t count) {
  Pool pool;
  std::vector<void*> blocks(count);
  return {time_of(options, count, [&] {
    for (void*& block : blocks) block = touched(pool.allocate());
    for (void* const block : blocks) pool.free(block);
  })};
}

// Nanoseconds a pair: of `count` live blocks, frees a random tenth and allocates as many.
template <typename Pool>
Sample churn(const Options& options, std::size_t count) {
  Pool pool;
  std::vector<void*> blocks(count);
  for (void*& block : blocks) block = touched(pool.allocate());
  std::shuffle(blocks.begin(), blocks.end(), std::mt19937(1));
  const std::size_t tenth = count / 10;
  return {time_of(options, count, [&] {
    for (std::size_t first = 0; first < count; first += tenth) {
      for (std::size_t i = first; i < first + tenth; ++i) pool.free(blocks[i]);
      for (std::size_t i = first; i < first + tenth; ++i) blocks[i] = touched(pool.allocate());
    }
  })};
}

void print_heading(const char* title, const char* first, const char* second) {
  fmt::print("{}\n{:<14}{:>10}{:>12}{:>10}{:>14}{:>10}\n", title, "workload", "Spaces", first, second,
             fmt::format("x {}", first), fmt::format("x {}", second));
}

void print_row(const std::string& name, const std::vector<Sample>& times, double Sample::*figure = &Sample::value) {
  fmt::print("{:<14}{:>10.2f}{:>12.2f}{:>10.2f}{:>14.2f}{:>10.2f}\n", name, times[0].*figure, times[1].*figure,
             times[2].*figure, times[0].*figure / times[1].*figure, times[0].*figure / times[2].*figure);
}

// `run` is told the contender by a std::type_identity.
template <typename Run>
std::vector<Sample> compare_heaps(const Options& options, const std::string& name, Run run) {
  if (!options.wants(name)) return {};
  std::vector<Sample> times =
      interleave(options, {{"spaces", [&] { return run(std::type_identity<SpacesHeap>()); }},
                           {"mimalloc", [&] { return run(std::type_identity<MimallocHeap>()); }},
                           {"talloc", [&] { return run(std::type_identity<TallocHeap>()); }}});
  print_row(name, times);
  return times;
}

template <typename Run>
void compare_pools(const Options& options, const std::string& name, Run run) {
  if (!options.wants(name)) return;
  print_row(name, interleave(options, {{"spaces", [&] { return run(std::type_identity<SpacesPool>()); }},
                                       {"boost", [&] { return run(std::type_identity<BoostPool>()); }},
                                       {"pmr", [&] { return run(std::type_identity<PmrPool>()); }}}));
}

void print_footprints() {
  fmt::print("\nFootprint of a million fixed blocks, over their payload\n");
  for (const unsigned short size : std::array<unsigned short, 3>{4, 24, 200}) {
    SpacesChunk pool = spaces_chunk_create_fixed(size, 0, 0);
    for (std::size_t i = 0; i < kMillion; ++i) spaces_chunk_alloc_fixed(pool);
    fmt::print("{:>4} B{:>9.3f}\n", size, static_cast<double>(spaces_chunk_size(pool)) / (size * double{kMillion}));
    spaces_chunk_destroy(pool);
  }
}

void run_all(const Options& options) {
  using std::type_identity;
  pin_to_processor(0);
  print_heading("Private chunks: ns a node (tree) or a chunk (brief); lower is better", "mimalloc", "talloc");
  const auto trees = compare_heaps(options, "tree", [&]<typename H>(type_identity<H>) { return tree<H>(options); });
  if (!trees.empty()) print_row("  its destroy", trees, &Sample::second);
  compare_heaps(options, "brief", [&]<typename H>(type_identity<H>) { return brief<H>(options, 64, 64); });
  compare_heaps(options, "brief-mixed", [&]<typename H>(type_identity<H>) { return brief<H>(options, 16, 512); });

  print_heading("\nFixed pools: ns an alloc+free pair; lower is better", "Boost.Pool", "pmr");
  compare_pools(options, "batch-1k", [&]<typename P>(type_identity<P>) { return batch<P>(options, 1000); });
  compare_pools(options, "batch-1m", [&]<typename P>(type_identity<P>) { return batch<P>(options, kMillion); });
  compare_pools(options, "churn-10k", [&]<typename P>(type_identity<P>) { return churn<P>(options, 10'000); });
  compare_pools(options, "churn-1m", [&]<typename P>(type_identity<P>) { return churn<P>(options, kMillion); });
  if (options.wants("footprint")) print_footprints();
}

}  // namespace
}  // namespace spaces::bench

int main(int argc, char** argv) { spaces::bench::run_all(spaces::bench::Options::parse(argc, argv)); }
