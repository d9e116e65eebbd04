#pragma once

#include "cli/output/progress.hpp"
#include "inspect/stored_bytes.hpp"
#include "region/pages/guard.hpp"

namespace spaces::cli {

// Rebuilds the tables of `from` in the empty region `to`, and calls `copy` with the extents that hold live blocks. Each
// slab is copied just after its state words were read. `progress` counts bytes of slabs.
void copy_chunk(const inspect::ChunkView& from, const region::Mapping& to, Progress& progress,
                const inspect::ExtentVisitor& copy);

}  // namespace spaces::cli
