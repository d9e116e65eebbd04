#pragma once

#include <functional>

#include "inspect/view.hpp"

namespace spaces::inspect {

using ExtentVisitor = std::function<void(region::Extent)>;

// Calls `visit` with the parts of `within` that may be nonzero, in order and a few system pages at a time. If the
// kernel can say which pages are holes, no hole is read. Otherwise only the pages that the footprint counts are read.
void for_each_stored(const ChunkView& view, region::Extent within, const ExtentVisitor& visit);

}  // namespace spaces::inspect
