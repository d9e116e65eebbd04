#pragma once

#include <optional>
#include <vector>

#include "inspect/summary.hpp"

// Counts a chunk's blocks by client and by size, from a read of every state word. On a busy chunk, each slab is read at
// a different moment.
namespace spaces::inspect {

// A number of blocks and their bytes. Each block's size is rounded up to its size class.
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

// The blocks of one process. A process that attached several times has a single entry.
struct ClientUse {
  std::optional<Client> client;  // empty for the blocks of clients whose slots were reused
  BlockTotal live;
  BlockTotal leased;
  std::vector<SizeUse> sizes;
  std::uint64_t quota_refusals = 0;
};

struct ClassUse {
  std::optional<std::size_t> block_size;  // empty for huge blocks, which differ in size
  std::size_t slabs = 0;
  std::size_t slab_bytes = 0;
  std::size_t free_blocks = 0;
  BlockTotal live;
};

struct BlockStats {
  BlockTotal live;
  BlockTotal leased;
  std::size_t slab_bytes = 0;
  std::size_t free_page_bytes = 0;   // bytes of the pages that are in no slab, whether resident or not
  std::size_t largest_free_run = 0;  // in bytes
  std::vector<ClassUse> classes;     // the classes that have slabs, sorted by size
  std::vector<ClientUse> clients;    // clients that are attached, await a reap or hold blocks; most bytes first

  // Returns the share of the slabs' bytes that is in no live block. Other size classes cannot use those bytes.
  [[nodiscard]] double fragmentation() const {
    return slab_bytes == 0 ? 0 : 1 - static_cast<double>(live.bytes) / static_cast<double>(slab_bytes);
  }
};

// Walks every slab and counts its blocks. Throws an Error if the chunk is too corrupt to walk.
BlockStats count_blocks(const ChunkView& view);

// A chunk's summary, and its block statistics if the blocks were counted.
struct ChunkReport {
  ChunkSummary summary;
  std::optional<BlockStats> block_stats;
};

}  // namespace spaces::inspect
