#pragma once

#include "cli/output/page_grid.hpp"
#include "inspect/summary.hpp"

namespace spaces::cli {

// Draws the grid for a terminal, with a caption and a legend.
std::string draw_text(const PageGrid& grid, const inspect::ChunkSummary& chunk);
// Draws the grid as an SVG document, with a caption and a legend.
std::string draw_svg(const PageGrid& grid, const inspect::ChunkSummary& chunk);

}  // namespace spaces::cli
