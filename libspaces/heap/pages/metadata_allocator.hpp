#pragma once

#include <array>
#include <cstddef>
#include <span>
#include <utility>

#include "heap/pages/system.hpp"

namespace spaces::heap {

// Allocates the allocator's own records, in multiples of a cache line. Their memory is never unmapped, and is reused
// only for a record of the same size, so a stale pointer still points to a record of its kind.
class MetadataAllocator {
 public:
  static constexpr std::size_t kLargest = 33 * kKiB;

  // Null if the kernel has no memory.
  std::byte* allocate(std::size_t size) {
    FreeRecord*& free_list = free_lists_[size / kCacheLine];
    if (free_list != nullptr) return reinterpret_cast<std::byte*>(std::exchange(free_list, free_list->next));
    if (fresh_.size() < size) {
      fresh_ = system::map(kGrowth, kPage, system::Use::kMemory);
      if (fresh_.empty()) return nullptr;
    }
    footprint_ += size;
    return std::exchange(fresh_, fresh_.subspan(size)).data();
  }

  void free(std::byte* record, std::size_t size) {
    FreeRecord*& free_list = free_lists_[size / kCacheLine];
    auto* const added = reinterpret_cast<FreeRecord*>(record);
    added->next = free_list;
    free_list = added;
  }

  // Makes the memory for the next `size` bytes of new records resident, if it can be had.
  void prefault(std::size_t size) {
    if (fresh_.size() < size) {
      const std::span<std::byte> larger = system::map(align_up(2 * size, kGrowth), kPage, system::Use::kMemory);
      if (larger.empty()) return;
      const std::span<std::byte> unused = fresh_.last(align_down(fresh_.size(), kPage));
      if (!unused.empty()) system::unmap({unused});
      fresh_ = larger;
    }
    system::touch(fresh_.first(size));
  }

  [[nodiscard]] std::size_t footprint() const { return footprint_; }

 private:
  static constexpr std::size_t kGrowth = 256 * kKiB;

  struct FreeRecord {
    std::byte* untouched;  // a stale reader may look at a record's first word
    FreeRecord* next;
  };

  std::array<FreeRecord*, kLargest / kCacheLine + 1> free_lists_{};
  std::span<std::byte> fresh_;
  std::size_t footprint_ = 0;
};

}  // namespace spaces::heap
