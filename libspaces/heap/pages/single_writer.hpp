#pragma once

namespace spaces::heap {

// A value that only one thread writes, and that other threads may read meanwhile. Unlike a Cell, it lets the compiler
// fold the writer's reads into other instructions, and vectorize writes that a lock covers.
template <typename T>
class SingleWriter {
 public:
  constexpr SingleWriter() = default;
  constexpr explicit SingleWriter(T value) : value_(value) {}

  [[nodiscard]] T get() const { return value_; }
  void set(T value) { __atomic_store_n(&value_, value, __ATOMIC_RELEASE); }
  // Reads the value from a thread that is not the writer.
  [[nodiscard]] T peek() const { return __atomic_load_n(&value_, __ATOMIC_ACQUIRE); }

 private:
  T value_{};
};

}  // namespace spaces::heap
