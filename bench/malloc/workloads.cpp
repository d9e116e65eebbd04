// malloc_workload NAME SECONDS: runs one workload on whatever malloc the process has, and prints its operations a
// second.
#include <algorithm>
#include <condition_variable>
#include <deque>
#include <map>
#include <mutex>
#include <string>
#include <thread>

#include "harness/sharing_workloads.hpp"

namespace spaces::bench {
namespace {

using Window = std::chrono::duration<double>;

constexpr std::size_t kMiB = 1 << 20;

StampedBlock make_block(const Sizes& sizes, std::uint64_t bits) {
  return StampedBlock::write(MallocHeap::allocate(sizes.pick(bits)), sizes.pick(bits), bits);
}

// Bursts of 1 to 2,048 small objects, which die in the order of their birth or in the reverse.
double short_lived(Window window) {
  return run_team(Workers::kThreads, 1, window, [](Worker& worker) {
    const Sizes sizes(8, 128);
    const Sizes lengths(1, 2048);
    Random random(0);
    std::vector<StampedBlock> burst(2048);
    for (std::size_t length = 0; worker.carry_on(length);) {
      length = lengths.pick(random.next());
      for (std::size_t i = 0; i < length; ++i) burst[i] = make_block(sizes, random.next());
      const bool reversed = random.next() % 2 == 0;
      for (std::size_t i = 0; i < length; ++i) std::free(burst[reversed ? length - 1 - i : i].checked());
    }
  });
}

double random_sizes(Window window, std::size_t threads) {
  MallocHeap heap;
  return replace_at_random<1024>(heap, {Workers::kThreads, window}, threads, {8, 32768});
}

// A server's connections: each thread works on the blocks that the one before it left. The next starts before the last
// has ended.
double larson(Window window) {
  constexpr std::size_t kLive = 5000;
  constexpr std::size_t kSteps = 20 * kLive;
  return run_team(Workers::kThreads, 4, window, [](Worker& worker) {
    const Sizes sizes(8, 1000);
    Random random(worker.number());
    std::vector<StampedBlock> live(kLive);
    for (StampedBlock& block : live) block = make_block(sizes, random.next());
    std::atomic<bool> finished = false;
    std::function<void()> serve = [&] {
      for (std::size_t step = 0; step < kSteps; ++step) {
        const std::uint64_t bits = random.next();
        StampedBlock& block = live[bits % kLive];
        std::free(block.checked());
        block = make_block(sizes, bits);
      }
      if (worker.carry_on(kSteps)) return std::thread(std::ref(serve)).detach();
      finished = true;
    };
    std::thread(std::ref(serve)).detach();
    while (!finished) std::this_thread::sleep_for(std::chrono::milliseconds(10));
    for (const StampedBlock& block : live) std::free(block.checked());
  });
}

// Two threads only allocate, and two only free, through a bounded queue of batches.
double producer_consumer(Window window) {
  using Batch = std::vector<StampedBlock>;
  constexpr std::size_t kBatch = 4096;
  constexpr std::size_t kQueued = 32;
  constexpr std::chrono::milliseconds kPatience{5};
  std::mutex mutex;
  std::condition_variable has_room;
  std::condition_variable has_batch;
  std::deque<Batch> queue;

  const auto produce = [&](Worker& worker) {
    const Sizes sizes(16, 256);
    Random random(worker.number());
    while (worker.carry_on(0)) {
      Batch batch(kBatch);
      for (StampedBlock& block : batch) block = make_block(sizes, random.next());
      std::unique_lock lock(mutex);
      while (queue.size() >= kQueued && worker.carry_on(0)) has_room.wait_for(lock, kPatience);
      queue.push_back(std::move(batch));
      lock.unlock();
      has_batch.notify_one();
    }
  };
  const auto consume = [&](Worker& worker) {
    for (Batch batch; worker.carry_on(batch.size());) {
      batch.clear();
      std::unique_lock lock(mutex);
      if (!has_batch.wait_for(lock, kPatience, [&] { return !queue.empty(); })) continue;
      batch = std::move(queue.front());
      queue.pop_front();
      lock.unlock();
      has_room.notify_one();
      for (const StampedBlock& block : batch) std::free(block.checked());
    }
  };
  return run_team(Workers::kThreads, 4, window,
                  [&](Worker& worker) { worker.number() < 2 ? produce(worker) : consume(worker); });
}

// Short threads, each of which leaves a few blocks that live on for a hundred threads more. An operation is a thread.
double thread_churn(Window window) {
  return run_team(Workers::kThreads, 2, window, [](Worker& worker) {
    const Sizes sizes(16, 4096);
    Random random(worker.number());
    std::vector<StampedBlock> survivors(1000);
    for (StampedBlock& block : survivors) block = make_block(sizes, random.next());
    const auto live_briefly = [&] {
      std::array<StampedBlock, 200> own;
      for (StampedBlock& block : own) block = make_block(sizes, random.next());
      for (std::size_t i = 0; i < 10; ++i) std::swap(own[i], survivors[random.next() % survivors.size()]);
      for (const StampedBlock& block : own) std::free(block.checked());
    };
    while (worker.carry_on(1)) std::thread(live_briefly).join();
    for (const StampedBlock& block : survivors) std::free(block.checked());
  });
}

// Ten live blocks of 5 to 25 MB, each filled when it is new.
double large_blocks(Window window) {
  return run_team(Workers::kThreads, 1, window, [](Worker& worker) {
    Random random(0);
    const auto make = [&] {
      const auto size = static_cast<std::uint32_t>(5'000'000 + random.next() % 20'000'000);
      std::byte* const start = MallocHeap::allocate(size);
      if (start != nullptr) std::memset(start, 1, size);
      return StampedBlock::write(start, size, size);
    };
    std::array<StampedBlock, 10> live;
    for (StampedBlock& block : live) block = make();
    while (worker.carry_on(1)) {
      StampedBlock& block = live[random.next() % live.size()];
      std::free(block.checked());
      block = make();
    }
    for (const StampedBlock& block : live) std::free(block.checked());
  });
}

// Sixteen buffers that grow side by side, by an eighth at a time, to between 1 KiB and 16 MiB. Each new part is filled.
double realloc_growth(Window window) {
  struct Buffer {
    std::byte* start = nullptr;
    std::size_t size = 0;
    std::size_t goal = 0;
  };
  return run_team(Workers::kThreads, 1, window, [](Worker& worker) {
    const Sizes goals(1024, 16 * kMiB);
    Random random(0);
    std::array<Buffer, 16> buffers;
    while (worker.carry_on(buffers.size())) {
      for (Buffer& buffer : buffers) {
        if (buffer.size >= buffer.goal) {
          std::free(buffer.start);
          buffer = {.goal = goals.pick(random.next())};
        }
        const std::size_t more = buffer.size / 8 + 16;
        auto* const grown = static_cast<std::byte*>(std::realloc(buffer.start, buffer.size + more));
        if (grown == nullptr) give_up("a realloc failed");
        buffer.start = grown;
        if (buffer.size != 0 && buffer.start[buffer.size - 1] != std::byte{1}) give_up("a realloc lost bytes");
        std::memset(buffer.start + buffer.size, 1, more);
        buffer.size += more;
      }
    }
    for (const Buffer& buffer : buffers) std::free(buffer.start);
  });
}

// Each thread frees one of two neighbouring blocks, then allocates and writes. An allocator that hands that block back
// to it makes the threads share a cache line.
double false_sharing(Window window) {
  constexpr std::size_t kSize = 8;
  const std::array<std::byte*, 2> neighbours{MallocHeap::allocate(kSize), MallocHeap::allocate(kSize)};
  return run_team(Workers::kThreads, neighbours.size(), window, [&](Worker& worker) {
    std::free(neighbours[worker.number()]);
    while (worker.carry_on(1)) {
      std::byte* const block = MallocHeap::allocate(kSize);
      volatile auto* const counter = reinterpret_cast<std::uint64_t*>(block);
      *counter = 0;
      for (int i = 0; i < 500; ++i) *counter = *counter + 1;
      std::free(block);
    }
  });
}

std::optional<double> run(const std::string& name, Window window) {
  const std::map<std::string, double (*)(Window)> own{
      {"short-lived", short_lived},
      {"random-2", [](Window time) { return random_sizes(time, 2); }},
      {"random-8", [](Window time) { return random_sizes(time, 8); }},
      {"larson", larson},
      {"producer", producer_consumer},
      {"churn", thread_churn},
      {"large", large_blocks},
      {"realloc", realloc_growth},
      {"scratch", false_sharing},
  };
  if (const auto found = own.find(name); found != own.end()) return found->second(window);
  MallocHeap heap;
  return run_sharing_workload(name, heap, {Workers::kThreads, window});
}

}  // namespace
}  // namespace spaces::bench

int main(int argc, char** argv) {
  const std::optional<double> rate =
      argc == 3 ? spaces::bench::run(argv[1], spaces::bench::Window(std::atof(argv[2]))) : std::nullopt;
  if (!rate) {
    std::fprintf(stderr, "usage: %s WORKLOAD SECONDS\n", argv[0]);
    return 2;
  }
  std::printf("%f\n", *rate);
}
