#pragma once

#include <array>
#include <cstddef>
#include <span>
#include <utility>

#include "heap/system.hpp"

namespace spaces::heap {

// Memory for the allocator's own records, in multiples of a cache line. It is never unmapped, and a record is reused
// only for one of the same size, so a pointer that has gone stale still points to a record of its kind.
class RecordStore {
 public:
  static constexpr std::size_t kLargest = 33 * kKiB;

  // Null if the kernel has no memory.
  std::byte* take(std::size_t size) {
    Vacant*& vacant = vacant_[size / kCacheLine];
    if (vacant != nullptr) return reinterpret_cast<std::byte*>(std::exchange(vacant, vacant->next));
    if (fresh_.size() < size) {
      fresh_ = system::map(kGrowth, kPage, system::Use::kMemory);
      if (fresh_.empty()) return nullptr;
    }
    carved_ += size;
    return std::exchange(fresh_, fresh_.subspan(size)).data();
  }

  void give(std::byte* record, std::size_t size) {
    Vacant*& vacant = vacant_[size / kCacheLine];
    auto* const added = reinterpret_cast<Vacant*>(record);
    added->next = vacant;
    vacant = added;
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

  [[nodiscard]] std::size_t footprint() const { return carved_; }

 private:
  static constexpr std::size_t kGrowth = 256 * kKiB;

  struct Vacant {
    std::byte* untouched;  // a stale reader may look at a record's first word
    Vacant* next;
  };

  std::array<Vacant*, kLargest / kCacheLine + 1> vacant_{};
  std::span<std::byte> fresh_;
  std::size_t carved_ = 0;
};

}  // namespace spaces::heap
