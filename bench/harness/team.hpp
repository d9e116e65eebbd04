#pragma once

#include <sys/mman.h>

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <new>

// Pinned workers that run by the clock, since peers can be a thousand times apart.
namespace spaces::bench {

enum class Workers : std::uint8_t { kThreads, kProcesses };

class alignas(128) Worker {
 public:
  [[nodiscard]] std::size_t number() const { return number_; }

  // Counts operations done. False when it is time to stop. The clock starts a while after every worker's first call.
  bool carry_on(std::uint64_t done) {
    count_.store(count_.load(std::memory_order_relaxed) + done, std::memory_order_relaxed);
    started_.store(true, std::memory_order_relaxed);
    return !stop_.load(std::memory_order_relaxed);
  }

 private:
  friend double run_team(Workers, std::size_t, std::chrono::duration<double>, const std::function<void(Worker&)>&);

  std::size_t number_ = 0;
  std::atomic<std::uint64_t> count_;
  std::atomic<bool> started_;
  std::atomic<bool> stop_;
};

// Returns the operations a second of all the workers together. Throws if one fails.
double run_team(Workers kind, std::size_t size, std::chrono::duration<double> window,
                const std::function<void(Worker&)>& work);

// A T that workers of either kind share.
template <typename T>
std::shared_ptr<T> make_team_shared() {
  auto* const memory =
      static_cast<std::byte*>(mmap(nullptr, sizeof(T), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0));
  if (memory == MAP_FAILED) throw std::bad_alloc();
  return {new (memory) T(), [](T* value) { munmap(value, sizeof(T)); }};
}

}  // namespace spaces::bench
