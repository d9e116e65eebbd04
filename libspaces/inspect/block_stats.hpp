#pragma once

#include <optional>
#include <vector>

#include "inspect/summary.hpp"

// Who holds what in a chunk, from a read of every state word. On a busy chunk each slab is seen at its own moment.
namespace spaces::inspect {

// Sizes are those of blocks, after rounding up to a class.
struct BlockTotal {
  std::size_t blocks = 0;
  std::size_t bytes = 0;

  BlockTotal& operator+=(const BlockTotal& other) {
    blocks += other.blocks;
    bytes += other.bytes;
    return *this;
  }
  bool operator==(const BlockTotal&) const = default;
};

// A client's live blocks of one size.
struct SizeUse {
  std::size_t block_size = 0;
  bool leased = false;
  BlockTotal live;
};

// A process that attached several times is here once.
struct ClientUse {
  std::optional<Client> client;  // nothing for the blocks of clients whose slots were reused
  BlockTotal live;
  BlockTotal leased;
  std::vector<SizeUse> sizes;
};

struct ClassUse {
  std::optional<std::size_t> block_size;  // nothing for huge blocks, which each have their own
  std::size_t slabs = 0;
  std::size_t slab_bytes = 0;
  std::size_t free_blocks = 0;
  BlockTotal live;
};

struct BlockStats {
  BlockTotal live;
  BlockTotal leased;
  std::size_t slab_bytes = 0;
  std::size_t free_page_bytes = 0;   // in no slab, whether resident or not
  std::size_t largest_free_run = 0;  // bytes
  std::vector<ClassUse> classes;     // those with slabs, by size
  std::vector<ClientUse> clients;    // those that are attached, await a reap or hold blocks; most bytes first

  // The share of the slabs' bytes that is in no live block, and that other size classes cannot use.
  [[nodiscard]] double fragmentation() const {
    return slab_bytes == 0 ? 0 : 1 - static_cast<double>(live.bytes) / static_cast<double>(slab_bytes);
  }
};

// Throws an Error if the chunk is too ruined to walk.
BlockStats count_blocks(const ChunkView& view);

// A chunk, with its census if one was taken.
struct ChunkReport {
  ChunkSummary summary;
  std::optional<BlockStats> block_stats;
};

}  // namespace spaces::inspect
