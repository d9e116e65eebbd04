#pragma once

#include <array>
#include <span>
#include <string_view>
#include <vector>

#include "cli/output/terminal.hpp"
#include "inspect/page_map.hpp"

// Lays out a chunk's pages as rows of cells, which page_drawing.hpp draws.
namespace spaces::cli {

// What a page is used for. There are only as many kinds as a reader can tell apart.
enum class PageKind : std::uint8_t { kTiny, kSmall, kMedium, kLarge, kHuge, kIdle, kUnused };
inline constexpr std::size_t kPageKindCount = 7;

struct PageStyle {
  std::string_view meaning;
  char letter;  // for a terminal without colour
  TextStyle text_style;
  std::string_view svg_colour;
};
inline constexpr std::array<PageStyle, kPageKindCount> kPageStyles{{
    {"blocks to 128 B", 't', TextStyle::kCyan, "#1b9fb8"},
    {"blocks to 2 KiB", 's', TextStyle::kGreen, "#3a9d4f"},
    {"blocks to 32 KiB", 'm', TextStyle::kYellow, "#e0a010"},
    {"larger blocks", 'l', TextStyle::kRed, "#d9573b"},
    {"huge blocks", 'h', TextStyle::kMagenta, "#8a5cc8"},
    {"free, resident", '-', TextStyle::kBlue, "#9aa5b1"},
    {"free, not resident", '.', TextStyle::kFaint, "#edf0f3"},
}};
inline const PageStyle& style_of(PageKind kind) { return kPageStyles[static_cast<std::size_t>(kind)]; }

struct PageGrid {
  struct Cell {
    PageKind kind = PageKind::kUnused;  // the kind of slab with the most pages in the cell, if it has a slab
    double live = 0;                    // the share of its bytes in live blocks
  };
  // A row with no cells stands for several in which no page is resident.
  struct Row {
    std::size_t offset = 0;  // in bytes from the first page
    std::size_t bytes = 0;
    std::vector<Cell> cells;
  };

  // Uses the fewest pages per cell with which the grid has at most about `most_rows` rows.
  PageGrid(std::span<const inspect::PageUse> uses, std::size_t page_size, std::size_t columns, std::size_t most_rows);

  std::size_t width;
  std::size_t cell_bytes = 0;
  std::vector<Row> rows;
  std::array<std::size_t, kPageKindCount> bytes_by_kind{};
};

}  // namespace spaces::cli
