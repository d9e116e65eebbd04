#pragma once

#include <vector>

#include "inspect/view.hpp"

namespace spaces::inspect {

// Pages that are used alike: one slab, or free pages that are all resident or all not.
struct PageUse {
  enum class Kind : std::uint8_t { kUnused, kIdle, kSlab, kHuge };

  base::PageRun run;
  Kind kind = Kind::kUnused;
  std::size_t block_size = 0;
  std::size_t blocks = 0;
  std::size_t live_blocks = 0;
};

// Every page once, in address order.
std::vector<PageUse> map_pages(const ChunkView& view);

}  // namespace spaces::inspect
