#pragma once

#include <cstddef>
#include <span>

#include "heap/pages/system.hpp"
#include "shm/memory.hpp"

namespace spaces::debug {

// A vector of fixed capacity that does not use malloc. It has a mapping of its own, of which only the part in use is
// resident.
template <typename T>
class MappedVector {
 public:
  explicit MappedVector(std::size_t capacity)
      : memory_(heap::system::map(base::align_up(capacity * sizeof(T) + 1, heap::kPage), heap::kPage,
                                  heap::system::Use::kTable)) {}
  ~MappedVector() { shm::unmap(memory_); }
  MappedVector(const MappedVector&) = delete;
  MappedVector& operator=(const MappedVector&) = delete;

  // Whether its memory could be mapped.
  explicit operator bool() const { return !memory_.empty(); }
  [[nodiscard]] std::span<T> items() const { return {reinterpret_cast<T*>(memory_.data()), size_}; }

  // Appends an item, or does nothing if the vector is full.
  void push(const T& item) {
    if ((size_ + 1) * sizeof(T) <= memory_.size()) items().data()[size_++] = item;
  }
  T pop() { return items().data()[--size_]; }

 private:
  std::span<std::byte> memory_;
  std::size_t size_ = 0;
};

}  // namespace spaces::debug
