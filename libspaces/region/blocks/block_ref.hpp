#pragma once

#include <optional>

#include "base/chunk.hpp"
#include "region/format/tables.hpp"

// Finding the block at an address, and counting blocks. Nothing here takes a lock, or sees the library's own blocks.
namespace spaces::region {

// One block of a slab, with its state word as it was just read.
struct BlockRef {
  Slab slab;
  std::uint32_t index = 0;
  StateWord word;

  [[nodiscard]] StateCell& state() const { return slab.words[index]; }
  [[nodiscard]] std::byte* start() const { return slab.block(index); }
  // Describes the block as its user sees it.
  [[nodiscard]] Block describe() const;

  // Turns a plain live block of the caller's into a displaced one, whose user's pointer lies `displacement` bytes
  // inside.
  void displace(std::size_t displacement) const;
};

// Returns the block, live or free, that holds an address.
std::optional<BlockRef> block_containing(const Tables& tables, const std::byte* address);

// Says whether `address` is a live block, a free one, inside one or wild, given what block_containing found for it.
Block classify(const Tables& tables, const std::byte* address, const std::optional<BlockRef>& found);

// Returns the first block, live or free, that starts after `previous`, or the region's first if `previous` is null.
std::optional<BlockRef> block_after(const Tables& tables, const std::byte* previous);

// Returns the types of all live blocks. It reads every state word of the region.
SpacesBlockType live_types_in(const Tables& tables);
// Counts the blocks and clients. It reads every state word of the region.
SpacesChunkStats gather_stats(const Tables& tables);

}  // namespace spaces::region
