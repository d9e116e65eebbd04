#include "debug/vault.hpp"

#include <sys/mman.h>

#include <cstring>

#include "shm/memory.hpp"

namespace spaces::debug {

std::span<std::byte> reserve(std::size_t size) {
  void* const start = mmap(nullptr, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  return start != MAP_FAILED ? std::span(static_cast<std::byte*>(start), size) : std::span<std::byte>();
}

Vault::Vault(std::span<std::byte> range)
    : range_(range),
      next_(range.data() + kMargin + align_up(sizeof(Vault), kGranule)),
      opened_end_(range.data() + kMargin + kStep) {}

Vault* Vault::create(std::size_t size) {
  const std::span<std::byte> range = reserve(size);
  if (range.empty()) return nullptr;
  madvise(range.data(), size, MADV_NOHUGEPAGE);
  if (mprotect(&range[kMargin], kStep, PROT_READ | PROT_WRITE) == 0) return new (&range[kMargin]) Vault(range);
  shm::unmap(range);
  return nullptr;
}

std::byte* Vault::take(std::size_t size) {
  size = align_up(size, kGranule);
  if (Vacant* const vacant = size <= kLargestReused ? vacant_[size / kGranule] : nullptr) {
    vacant_[size / kGranule] = vacant->next;
    return static_cast<std::byte*>(std::memset(vacant, 0, size));
  }
  if (const auto ready = static_cast<std::size_t>(opened_end_ - next_); size > ready) {
    const std::size_t more = align_up(size - ready, kStep);
    if (opened().size() + more + 2 * kMargin > range_.size()) return nullptr;
    if (mprotect(opened_end_, more, PROT_READ | PROT_WRITE) != 0) return nullptr;
    opened_end_ += more;
  }
  return std::exchange(next_, next_ + size);
}

void Vault::give(std::byte* memory, std::size_t size) {
  Vacant*& first = vacant_[divide_up(size, kGranule)];
  first = new (memory) Vacant{first};
}

}  // namespace spaces::debug
