#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "base/units.hpp"
#include "spaces.h"

// An arena lies at the start of its own first block, and each later block names the one before:
//
//   | Arena, Block | uses ...  |  <-  | Block | uses ... | room |  <-  | Block | uses ... | room |
//
// All of it may be in a shared or file-backed chunk, so this is a stored format. There it holds no address and no
// handle.
//
// A kill at any line leaves an arena that others can use and free, having lost at most one block. A block is linked by
// one store, after its header is written, and is unlinked before it is freed. The room is 0 while the newest block
// changes.
namespace spaces::arena {

inline constexpr std::size_t kUseAlignment = 8;
inline constexpr std::size_t kDefaultBlockSize = 4 * base::kKiB;

// Where a block is. In a region, which may be mapped anywhere, that is its address less the arena's, modulo 2^64.
// In private memory it is the plain address, which a search for leaks can follow.
enum class Link : std::uint64_t {};

// A byte's offset if the blocks were laid end to end, oldest first. A mark is a Position.
using Position = std::uint64_t;

// A request for one allocation from an arena, which the API calls a use.
struct UseRequest {
  std::size_t size = 0;
  std::size_t block_size = 0;
  std::size_t alignment = kUseAlignment;  // a power of two, 8 or more
  bool is_growing = false;
};

class Arena : public SpacesArena {
 public:
  enum class Release : std::uint8_t { kNotReferenced, kOthersRemain, kWasLast };

  // Makes an empty arena in `chunk`. Null on failure.
  static Arena* create_in(SpacesChunk chunk);
  // Makes an arena in the default chunk, with room for `request`. Null on failure.
  static Arena* create_for(const UseRequest& request);
  void destroy();

  [[nodiscard]] bool is_live() const { return tag_ == kLiveTag; }

  // Allocates from the newest block, or from a new one. Null, with nothing changed, if the chunk refuses a block.
  std::byte* use(const UseRequest& request);
  // Allocates from any block since the last mark that has room, or from a new one. Null if the chunk refuses a block.
  std::byte* backfill(const UseRequest& request);
  // Resizes a use, in place if it is the last one and otherwise by copying. Null if the chunk refuses a block.
  std::byte* extend(std::byte* old_use, std::size_t size, std::size_t new_size);

  Position mark() { return last_mark_ = position_in(newest()); }
  // Frees everything that was allocated after the mark. False if the mark is not a position in the used part of the
  // arena.
  bool rewind(Position mark);

  // Adds a reference. False if the count is at its maximum.
  bool reference();
  Release unreference();

  [[nodiscard]] std::size_t total_alloc() const { return newest().end_position; }
  [[nodiscard]] std::size_t total_used() const;
  [[nodiscard]] std::size_t total_overhead() const;

 private:
  static constexpr std::uint32_t kLiveTag = 0x316e7261;  // "arn1"

  enum class Source : std::uint64_t { kMalloc, kRegion, kPrivateChunk };

  struct Block {
    Link previous;  // 0 in the first
    std::uint64_t capacity;
    std::uint64_t room;  // stale in the newest block, whose room is reserved_room
    Position end_position;

    [[nodiscard]] Position start_position() const { return end_position - capacity; }
    [[nodiscard]] std::byte* end() { return reinterpret_cast<std::byte*>(this + 1) + capacity; }
  };
  static_assert(sizeof(Block) == 32);

  Arena(Source source, std::size_t size);

  [[nodiscard]] std::uintptr_t address() const { return reinterpret_cast<std::uintptr_t>(this); }
  [[nodiscard]] std::uintptr_t origin() const { return source_ == Source::kRegion ? address() : 0; }
  [[nodiscard]] Block* follow(Link link) const {
    return reinterpret_cast<Block*>(origin() + static_cast<std::uint64_t>(link));
  }
  [[nodiscard]] Link link_to(const Block& block) const {
    return Link{reinterpret_cast<std::uintptr_t>(&block) - origin()};
  }

  [[nodiscard]] Block& newest() const { return *follow(newest_); }
  [[nodiscard]] Block* before(const Block& block) const { return &block == &first_ ? nullptr : follow(block.previous); }
  [[nodiscard]] std::size_t room_in(const Block& block) const {
    return &block == &newest() ? reserved_room : block.room;
  }
  [[nodiscard]] Position position_in(const Block& block) const { return block.end_position - room_in(block); }

  std::byte* bump(const UseRequest& request);
  bool grow(const UseRequest& request);
  void make_newest(Block& block, std::size_t room);
  bool free_blocks_after(const Block& kept);

  Link newest_{};
  // No use below this position is extended or backfilled, so that a rewind restores exactly what was marked.
  Position last_mark_ = 0;
  std::uint32_t tag_ = kLiveTag;
  std::atomic<std::uint32_t> references_ = 0;
  Source source_;
  Block first_;
};

static_assert(sizeof(SpacesArena) == 16 && sizeof(Arena) == 80);

}  // namespace spaces::arena
