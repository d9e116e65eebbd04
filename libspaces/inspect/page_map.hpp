#pragma once

#include <vector>

#include "inspect/view.hpp"

namespace spaces::inspect {

// A run of pages with one use: a slab, or free pages that are either all resident or all not resident.
struct PageUse {
  enum class Kind : std::uint8_t { kUnused, kIdle, kSlab, kHuge };

  base::PageRun run;
  Kind kind = Kind::kUnused;
  std::size_t block_size = 0;
  std::size_t blocks = 0;
  std::size_t live_blocks = 0;
};

// Returns runs that cover every page once, in address order.
std::vector<PageUse> map_pages(const ChunkView& view);

}  // namespace spaces::inspect
