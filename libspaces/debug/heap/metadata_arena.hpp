#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <new>
#include <span>
#include <utility>

#include "heap/pages/system.hpp"

namespace spaces::debug {

using namespace base;  // NOLINT(google-build-using-namespace)
using heap::kPage;

inline bool contains(std::span<const std::byte> range, const std::byte* address) {
  return address_bits(address) - address_bits(range.data()) < range.size();
}

// A 30-bit reference to a T in a MetadataArena. 0 is null.
template <typename T>
struct Ref {
  std::uint32_t granules = 0;

  explicit operator bool() const { return granules != 0; }
  auto operator<=>(const Ref&) const = default;
};

// Allocates the debug heap's metadata from a mapping of its own. Inaccessible pages lie on both sides, so no overrun
// can reach it. The arena's own state lies at the start, and one table may lie at the end. Only the part in use is
// committed (made accessible), so that mlockall leaves the rest alone.
class MetadataArena {
 public:
  static constexpr std::size_t kGranule = 16;
  static constexpr std::size_t kLargest = kGranule << 30U;
  static constexpr std::size_t kLargestReused = 2 * kPage;

  // Returns null if the address space cannot be reserved.
  static MetadataArena* create(std::size_t size);

  // Returns zeroed memory, or null on failure.
  std::byte* allocate(std::size_t size);
  // Keeps the memory for the next allocation of the same size, which must be at most kLargestReused.
  void free(std::byte* memory, std::size_t size);

  // Reserves addresses for the table, and may be called once. Returns null if there is no room.
  std::byte* reserve_table(std::size_t size);
  // Makes at least the table's first `size` bytes accessible.
  bool commit_table(std::size_t size);

  // Constructs a T that is followed by `extra` zeroed bytes. Returns null on failure.
  template <typename T, typename... Arguments>
  T* make(std::size_t extra, Arguments&&... arguments) {
    static_assert(alignof(T) <= kGranule);
    std::byte* const memory = allocate(sizeof(T) + extra);
    return memory != nullptr ? new (memory) T(std::forward<Arguments>(arguments)...) : nullptr;
  }

  template <typename T>
  Ref<T> ref(const T* object) const {
    if (object == nullptr) return {};
    const auto offset = static_cast<std::size_t>(reinterpret_cast<const std::byte*>(object) - range_.data());
    return {static_cast<std::uint32_t>(offset / kGranule)};
  }
  template <typename T>
  [[nodiscard]] T* at(Ref<T> ref) const {
    return ref ? reinterpret_cast<T*>(range_.data() + ref.granules * kGranule) : nullptr;
  }

  // Returns the whole mapping, including its guard pages.
  [[nodiscard]] std::span<std::byte> range() const { return range_; }
  // Returns the two parts that are accessible: that of the allocations, and that of the table.
  [[nodiscard]] std::array<std::span<std::byte>, 2> committed() const {
    return {std::span(range_.data() + kMargin, committed_end_), committed_table_};
  }
  // Returns the bytes that allocations have taken, not counting the table.
  [[nodiscard]] std::size_t used() const { return static_cast<std::size_t>(next_ - range_.data()) - kMargin; }

 private:
  static constexpr std::size_t kMargin = 64 * kKiB;
  static constexpr std::size_t kStep = 256 * kKiB;
  static constexpr std::size_t kTableStep = 64 * kKiB;

  struct FreeBlock {
    FreeBlock* next;
  };

  explicit MetadataArena(std::span<std::byte> range);

  // Returns the bytes that can still be committed for allocations.
  [[nodiscard]] std::size_t uncommitted() const {
    return static_cast<std::size_t>(committed_table_.data() - committed_end_);
  }

  std::span<std::byte> range_;
  std::byte* next_;
  std::byte* committed_end_;
  std::span<std::byte> committed_table_;  // no allocation lies beyond its start
  std::array<FreeBlock*, kLargestReused / kGranule + 1> free_lists_{};
};

// Reserves inaccessible addresses, which count against no commit limit until they are made writable. Returns an empty
// span on failure.
std::span<std::byte> reserve(std::size_t size);

}  // namespace spaces::debug
