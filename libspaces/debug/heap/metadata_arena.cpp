#include "debug/heap/metadata_arena.hpp"

#include <cstring>

#include "shm/memory.hpp"

namespace spaces::debug {

std::span<std::byte> reserve(std::size_t size) {
  return heap::system::map(size, kPage, heap::system::Use::kCountedReservation);
}

MetadataArena::MetadataArena(std::span<std::byte> range)
    : range_(range),
      next_(range.data() + kMargin + align_up(sizeof(MetadataArena), kGranule)),
      committed_end_(range.data() + kMargin + kStep),
      committed_table_(range.last(kMargin).first(0)) {}

MetadataArena* MetadataArena::create(std::size_t size) {
  const std::span<std::byte> range = reserve(align_up(size, kPage));
  if (range.empty()) return nullptr;
  heap::system::set_huge_pages(range, false);
  if (heap::system::make_writable(range.subspan(kMargin, kStep))) return new (&range[kMargin]) MetadataArena(range);
  shm::unmap(range);
  return nullptr;
}

std::byte* MetadataArena::allocate(std::size_t size) {
  size = align_up(size, kGranule);
  if (FreeBlock* const reused = size <= kLargestReused ? free_lists_[size / kGranule] : nullptr) {
    free_lists_[size / kGranule] = reused->next;
    return static_cast<std::byte*>(std::memset(reused, 0, size));
  }
  if (const auto ready = static_cast<std::size_t>(committed_end_ - next_); size > ready) {
    const std::size_t more = align_up(size - ready, kStep);
    if (more > uncommitted() || !heap::system::make_writable({committed_end_, more})) return nullptr;
    committed_end_ += more;
  }
  return std::exchange(next_, next_ + size);
}

void MetadataArena::free(std::byte* memory, std::size_t size) {
  FreeBlock*& first = free_lists_[divide_up(size, kGranule)];
  first = new (memory) FreeBlock{first};
}

std::byte* MetadataArena::reserve_table(std::size_t size) {
  size = align_up(size, kTableStep);
  if (size > uncommitted()) return nullptr;
  committed_table_ = {committed_table_.data() - size, 0};
  return committed_table_.data();
}

bool MetadataArena::commit_table(std::size_t size) {
  if (size <= committed_table_.size()) return true;
  const std::span<std::byte> wanted(committed_table_.data(), align_up(size, kTableStep));
  if (!heap::system::make_writable(wanted.subspan(committed_table_.size()))) return false;
  committed_table_ = wanted;
  return true;
}

}  // namespace spaces::debug
