#pragma once

#include <atomic>
#include <bit>
#include <cstdint>
#include <type_traits>

namespace spaces::shm {

// A value that other threads or processes read while it changes. Every store is a release, so the compiler keeps stores
// in the order written, and a kill between two of them exposes exactly the first.
template <typename T>
class Cell {
 public:
  constexpr Cell() = default;
  constexpr explicit Cell(T value) : value_(convert<Stored>(value)) {}

  [[nodiscard]] T load() const { return convert<T>(value_.load(std::memory_order_acquire)); }
  void store(T value) { value_.store(convert<Stored>(value), std::memory_order_release); }
  T exchange(T value) { return convert<T>(value_.exchange(convert<Stored>(value))); }
  bool replace(T expected, T desired) {
    auto seen = convert<Stored>(expected);
    return value_.compare_exchange_strong(seen, convert<Stored>(desired));
  }

  T fetch_add(T amount) { return value_.fetch_add(amount); }
  // Subtracts one unless the value is zero.
  void count_down() {
    for (T seen = load(); seen != 0 && !replace(seen, seen - 1);) seen = load();
  }
  void set_bits(T bits) { value_.fetch_or(bits); }
  void clear_bits(T bits) { value_.fetch_and(static_cast<T>(~bits)); }

 private:
  // A struct is kept as an integer, because GCC passes an atomic struct through the stack.
  // NOLINTBEGIN(bugprone-sizeof-expression): T may be a pointer, and its own size is what is meant
  using Integer = std::conditional_t<sizeof(T) == 2, std::uint16_t,
                                     std::conditional_t<sizeof(T) == 4, std::uint32_t, std::uint64_t>>;
  using Stored = std::conditional_t<std::is_class_v<T>, Integer, T>;
  static_assert(std::atomic<Stored>::is_always_lock_free && sizeof(Stored) == sizeof(T));
  // NOLINTEND(bugprone-sizeof-expression)

  template <typename To, typename From>
  static constexpr To convert(From value) {
    if constexpr (std::is_same_v<To, From>) {
      return value;
    } else {
      return std::bit_cast<To>(value);
    }
  }

  std::atomic<Stored> value_{};
};

}  // namespace spaces::shm
