#pragma once

#include <immintrin.h>

#include <optional>
#include <string_view>
#include <vector>

#include "harness/blocks.hpp"
#include "harness/team.hpp"

// The workloads of a heap that workers share. A Heap has allocate(size) and free(block). Each returns pairs of calls a
// second.
namespace spaces::bench {

inline constexpr std::array<std::string_view, 5> kSharingWorkloads{"solo", "pair", "crowd", "handoff", "buffers"};

struct MallocHeap {
  static std::byte* allocate(std::size_t size) { return static_cast<std::byte*>(std::malloc(size)); }
  static void free(std::byte* block) { std::free(block); }
};

struct Setting {
  Workers workers;
  std::chrono::duration<double> window;
};

// Each worker replaces a random one of its live blocks, again and again.
template <std::size_t kLive, typename Heap>
double replace_at_random(Heap& heap, Setting setting, std::size_t workers, const Sizes& sizes) {
  constexpr int kBatch = 64;
  return run_team(setting.workers, workers, setting.window, [&](Worker& worker) {
    Random random(worker.number());
    const auto make = [&](std::uint64_t bits) {
      return StampedBlock::write(heap.allocate(sizes.pick(bits)), sizes.pick(bits), bits);
    };
    std::vector<StampedBlock> live(kLive);
    for (StampedBlock& block : live) block = make(random.next());
    do {
      for (int i = 0; i < kBatch; ++i) {
        const std::uint64_t bits = random.next();
        StampedBlock& block = live[bits % kLive];
        heap.free(block.checked());
        block = make(bits);
      }
    } while (worker.carry_on(kBatch));
    for (const StampedBlock& block : live) heap.free(block.checked());
  });
}

// One worker allocates and another frees, through a ring that they pass a few blocks at a time.
template <typename Heap>
double hand_off(Heap& heap, Setting setting, const Sizes& sizes) {
  constexpr std::uint64_t kBatch = 16;
  struct Ring {
    alignas(128) std::atomic<std::uint64_t> written;
    alignas(128) std::atomic<std::uint64_t> read;
    alignas(128) std::array<StampedBlock, 1024> slots;
  };
  const std::shared_ptr<Ring> shared = make_team_shared<Ring>();
  Ring& ring = *shared;

  const auto produce = [&](Worker& worker) {
    Random random(0);
    for (std::uint64_t next = 0; worker.carry_on(0); _mm_pause()) {
      const std::uint64_t end = ring.read.load(std::memory_order_acquire) + ring.slots.size();
      while (next < end) {
        const std::uint64_t bits = random.next();
        ring.slots[next % ring.slots.size()] =
            StampedBlock::write(heap.allocate(sizes.pick(bits)), sizes.pick(bits), bits);
        if (++next % kBatch == 0) ring.written.store(next, std::memory_order_release);
      }
    }
  };
  const auto consume = [&](Worker& worker) {
    for (std::uint64_t next = 0; worker.carry_on(0); _mm_pause()) {
      const std::uint64_t end = ring.written.load(std::memory_order_acquire);
      while (next < end) {
        heap.free(ring.slots[next % ring.slots.size()].checked());
        if (++next % kBatch != 0) continue;
        ring.read.store(next, std::memory_order_release);
        worker.carry_on(kBatch);
      }
    }
  };
  return run_team(setting.workers, 2, setting.window,
                  [&](Worker& worker) { worker.number() == 0 ? produce(worker) : consume(worker); });
}

// Nothing if the name is not one of kSharingWorkloads.
template <typename Heap>
std::optional<double> run_sharing_workload(std::string_view name, Heap& heap, Setting setting) {
  if (name == "solo") return replace_at_random<4096>(heap, setting, 1, {16, 1024});
  if (name == "pair") return replace_at_random<4096>(heap, setting, 2, {16, 1024});
  if (name == "crowd") return replace_at_random<4096>(heap, setting, 16, {16, 1024});
  if (name == "handoff") return hand_off(heap, setting, {64, 1024});
  if (name == "buffers") return replace_at_random<64>(heap, setting, 2, {4096, 1 << 20});
  return std::nullopt;
}

}  // namespace spaces::bench
