#pragma once

#include <functional>

#include "inspect/view.hpp"

namespace spaces::inspect {

using ExtentVisitor = std::function<void(region::Extent)>;

// Shows `visit` the parts of `within` that may not be zeros, in order and a few system pages at a time. It reads no
// hole where the kernel will say which pages are holes, and otherwise none that the footprint does not count.
void for_each_stored(const ChunkView& view, region::Extent within, const ExtentVisitor& visit);

}  // namespace spaces::inspect
