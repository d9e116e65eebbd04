#pragma once

#include <atomic>

namespace spaces::shm {

// A value that other threads or processes read while it changes. Every store is a release, so the compiler keeps stores
// in the order written, and a kill between two of them exposes exactly the first.
template <typename T>
class Cell {
 public:
  constexpr Cell() = default;
  constexpr explicit Cell(T value) : value_(value) {}

  [[nodiscard]] T load() const { return value_.load(std::memory_order_acquire); }
  void store(T value) { value_.store(value, std::memory_order_release); }
  T exchange(T value) { return value_.exchange(value); }
  bool replace(T expected, T desired) { return value_.compare_exchange_strong(expected, desired); }

  T fetch_add(T amount) { return value_.fetch_add(amount); }
  void set_bits(T bits) { value_.fetch_or(bits); }
  void clear_bits(T bits) { value_.fetch_and(static_cast<T>(~bits)); }

 private:
  static_assert(std::atomic<T>::is_always_lock_free && sizeof(std::atomic<T>) == sizeof(T));
  std::atomic<T> value_{};
};

}  // namespace spaces::shm
