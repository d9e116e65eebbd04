#include "debug/vault.hpp"

#include <cstring>

#include "shm/memory.hpp"

namespace spaces::debug {

std::span<std::byte> reserve(std::size_t size) {
  return heap::system::map(size, kPage, heap::system::Use::kCountedReservation);
}

Vault::Vault(std::span<std::byte> range)
    : range_(range),
      next_(range.data() + kMargin + align_up(sizeof(Vault), kGranule)),
      opened_end_(range.data() + kMargin + kStep),
      opened_table_(range.last(kMargin).first(0)) {}

Vault* Vault::create(std::size_t size) {
  const std::span<std::byte> range = reserve(align_up(size, kPage));
  if (range.empty()) return nullptr;
  heap::system::set_huge_pages(range, false);
  if (heap::system::make_writable(range.subspan(kMargin, kStep))) return new (&range[kMargin]) Vault(range);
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
    if (more > unopened() || !heap::system::make_writable({opened_end_, more})) return nullptr;
    opened_end_ += more;
  }
  return std::exchange(next_, next_ + size);
}

void Vault::give(std::byte* memory, std::size_t size) {
  Vacant*& first = vacant_[divide_up(size, kGranule)];
  first = new (memory) Vacant{first};
}

std::byte* Vault::reserve_table(std::size_t size) {
  size = align_up(size, kTableStep);
  if (size > unopened()) return nullptr;
  opened_table_ = {opened_table_.data() - size, 0};
  return opened_table_.data();
}

bool Vault::open_table(std::size_t size) {
  if (size <= opened_table_.size()) return true;
  const std::span<std::byte> wanted(opened_table_.data(), align_up(size, kTableStep));
  if (!heap::system::make_writable(wanted.subspan(opened_table_.size()))) return false;
  opened_table_ = wanted;
  return true;
}

}  // namespace spaces::debug
