#pragma once

#include <optional>

#include "base/chunk.hpp"
#include "region/format/tables.hpp"

// Blocks as the tables tell of them. Nothing here takes a lock.
namespace spaces::region {

// A place in a slab, and its state word as it was just read.
struct BlockRef {
  Slab slab;
  std::uint32_t index = 0;
  StateWord word;

  [[nodiscard]] StateCell& state() const { return slab.words[index]; }
  [[nodiscard]] std::byte* start() const { return slab.block(index); }
  // As its user sees it.
  [[nodiscard]] Block describe() const;

  // Moves the user's pointer into a plain live block of the caller's, by less than its size.
  void displace(std::size_t displacement) const;
};

// The block, live or free, that holds an address.
std::optional<BlockRef> block_containing(const Tables& tables, const std::byte* address);

// What `address` is, given what block_containing found for it.
Block classify(const Tables& tables, const std::byte* address, const std::optional<BlockRef>& found);

// The first block, live or free, that starts after `previous`; the region's first for null.
std::optional<BlockRef> block_after(const Tables& tables, const std::byte* previous);

// These read every state word.
SpacesBlockType live_types_in(const Tables& tables);
SpacesChunkStats gather_stats(const Tables& tables);

}  // namespace spaces::region
