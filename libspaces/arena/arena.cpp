#include "arena/arena.hpp"

#include <algorithm>
#include <cstring>
#include <new>

namespace spaces::arena {
namespace {

using base::address_bits;
using base::align_down;
using base::align_up;

constexpr std::uint64_t kBlocksAhead = 8;

// A kill sees this thread's stores in the order of its instructions, so only the compiler has to be held back.
void keep_order() { std::atomic_signal_fence(std::memory_order_seq_cst); }

// Returns the size of a block that holds `request` after a header. An impossibly large size is left for the chunk to
// refuse.
std::size_t block_size_for(const UseRequest& request, std::size_t header) {
  const std::size_t wanted = std::max(request.size, request.block_size != 0 ? request.block_size : kDefaultBlockSize);
  if (wanted > SIZE_MAX / 4) return wanted;
  return align_up(std::max(wanted, header + request.alignment - kUseAlignment + request.size), kUseAlignment);
}

// A chunk rounds sizes up, and the arena can use the excess. The default size is a size class, so it has none.
std::size_t usable_size(std::byte* block, std::size_t size, unsigned flags) {
  if (size == kDefaultBlockSize && flags == 0) return size;
  return std::max(size, align_down(spaces_usable_size(block), kUseAlignment));
}

}  // namespace

Arena::Arena(Source source, std::size_t size)
    : SpacesArena{size, size - sizeof(Arena)},
      source_(source),
      first_{.previous = {}, .capacity = size - sizeof(Arena), .room = 0, .end_position = size} {
  newest_ = link_to(first_);
}

Arena* Arena::create_in(SpacesChunk chunk) {
  // The first block has no room, so that the first use can choose the size of its block.
  auto* const memory = static_cast<std::byte*>(spaces_chunk_alloc(chunk, sizeof(Arena), 0));
  if (memory == nullptr) return nullptr;
  return new (memory)
      Arena(spaces_chunk_base(chunk) != nullptr ? Source::kRegion : Source::kPrivateChunk, sizeof(Arena));
}

Arena* Arena::create_for(const UseRequest& request) {
  const std::size_t size = block_size_for(request, sizeof(Arena));
  auto* const memory = static_cast<std::byte*>(spaces_malloc(size));
  return memory != nullptr ? new (memory) Arena(Source::kMalloc, usable_size(memory, size, 0)) : nullptr;
}

void Arena::destroy() {
  if (!free_blocks_after(first_)) return;
  tag_ = 0;
  if (source_ == Source::kMalloc) {
    spaces_free(this);
  } else {
    spaces_chunk_free(this);
  }
}

std::byte* Arena::use(const UseRequest& request) {
  if (std::byte* const start = bump(request)) return start;
  return grow(request) ? bump(request) : nullptr;
}

std::byte* Arena::backfill(const UseRequest& request) {
  if (std::byte* const start = bump(request)) return start;
  for (Block* block = before(newest()); block != nullptr && position_in(*block) >= last_mark_; block = before(*block)) {
    if (request.size > block->room) continue;
    std::byte* const start = block->end() - block->room;
    block->room -= align_up(request.size, kUseAlignment);
    return start;
  }
  return use(request);
}

std::byte* Arena::extend(std::byte* old_use, std::size_t size, std::size_t new_size) {
  Block& block = newest();
  const std::size_t span = address_bits(block.end()) - address_bits(old_use);
  const bool is_last = span <= block.capacity && size <= span && span - align_up(size, kUseAlignment) == reserved_room;
  if (is_last && block.end_position - span >= last_mark_ && new_size <= span) {
    make_newest(block, span - align_up(new_size, kUseAlignment));
    return old_use;
  }
  if (new_size <= size) return old_use;
  std::byte* const moved = use({.size = new_size, .is_growing = true});
  if (moved != nullptr) std::memcpy(moved, old_use, size);
  return moved;
}

bool Arena::rewind(Position mark) {
  if (mark == 0) mark = first_.start_position();
  Block* block = &newest();
  while (block != nullptr && mark < block->start_position()) block = before(*block);
  if (block == nullptr || mark > position_in(*block) || mark % kUseAlignment != 0) return false;
  last_mark_ = mark;
  if (free_blocks_after(*block)) make_newest(*block, block->end_position - mark);
  return true;
}

bool Arena::reference() {
  std::uint32_t count = references_.load(std::memory_order_relaxed);
  while (count != UINT32_MAX && !references_.compare_exchange_weak(count, count + 1, std::memory_order_relaxed)) {
  }
  return count != UINT32_MAX;
}

Arena::Release Arena::unreference() {
  std::uint32_t count = references_.load(std::memory_order_relaxed);
  // Acquire and release: whoever frees the arena does so after every other holder's last look at it.
  while (count != 0 && !references_.compare_exchange_weak(count, count - 1, std::memory_order_acq_rel)) {
  }
  if (count == 0) return Release::kNotReferenced;
  return count == 1 ? Release::kWasLast : Release::kOthersRemain;
}

std::size_t Arena::total_used() const {
  std::size_t total = 0;
  for (const Block* block = &newest(); block != nullptr; block = before(*block)) {
    total += block->capacity - room_in(*block);
  }
  return total;
}

std::size_t Arena::total_overhead() const {
  std::size_t total = total_alloc();
  for (const Block* block = &newest(); block != nullptr; block = before(*block)) total -= block->capacity;
  return total;
}

// Allocates from the newest block. Null if that has no room.
std::byte* Arena::bump(const UseRequest& request) {
  auto* const next = reinterpret_cast<std::byte*>(address() + reserved_end - reserved_room);
  const std::size_t padding = -address_bits(next) & (request.alignment - 1);
  if (padding > reserved_room || request.size > reserved_room - padding) return nullptr;
  reserved_room -= padding + align_up(request.size, kUseAlignment);
  return next + padding;
}

bool Arena::grow(const UseRequest& request) {
  const std::size_t size = block_size_for(request, sizeof(Block));
  // A use that keeps growing gets spare room if the chunk has it, so that the total copying stays linear in its size.
  const unsigned flags = request.is_growing && request.size > kDefaultBlockSize / 2 ? SPACES_FLAG_RESIZEABLE : 0;
  auto* const memory = static_cast<std::byte*>(source_ == Source::kMalloc
                                                   ? spaces_malloc(flags != 0 ? std::max(size, size + size / 2) : size)
                                                   : spaces_chunk_alloc(spaces_chunk_of(this), size, flags));
  if (memory == nullptr) return false;
  const std::size_t usable = usable_size(memory, size, flags);
  Block& closed = newest();
  closed.room = reserved_room;
  auto* const block = new (memory) Block{
      .previous = newest_, .capacity = usable - sizeof(Block), .room = 0, .end_position = closed.end_position + usable};
  make_newest(*block, block->capacity);
  return true;
}

void Arena::make_newest(Block& block, std::size_t room) {
  reserved_room = 0;
  keep_order();
  newest_ = link_to(block);
  reserved_end = address_bits(block.end()) - address();
  keep_order();
  reserved_room = room;
}

// Frees the blocks that are newer than `kept`, and leaves the room at 0. False if the chunk refused to free one. The
// chunk has then reported it, and the chain must not be followed further.
bool Arena::free_blocks_after(const Block& kept) {
  reserved_room = 0;
  keep_order();
  for (Block* block = &newest(); block != &kept; block = &newest()) {
    // Each link is a cache miss in a large arena. Blocks tend to be evenly spaced, which says where later ones are.
    const std::uint64_t stride = static_cast<std::uint64_t>(block->previous) - static_cast<std::uint64_t>(newest_);
    __builtin_prefetch(follow(Link{static_cast<std::uint64_t>(newest_) + kBlocksAhead * stride}));
    newest_ = block->previous;
    keep_order();
    if (source_ == Source::kMalloc) {
      spaces_free(block);
    } else if (spaces_chunk_free(block) == 0) {
      return false;
    }
  }
  return true;
}

}  // namespace spaces::arena
