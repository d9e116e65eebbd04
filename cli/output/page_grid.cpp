#include "cli/output/page_grid.hpp"

#include <algorithm>

namespace spaces::cli {
namespace {

using inspect::PageUse;

PageKind kind_of(const PageUse& use) {
  if (use.kind == PageUse::Kind::kUnused) return PageKind::kUnused;
  if (use.kind == PageUse::Kind::kIdle) return PageKind::kIdle;
  if (use.kind == PageUse::Kind::kHuge) return PageKind::kHuge;
  if (use.block_size <= 128) return PageKind::kTiny;
  if (use.block_size <= 2 * base::kKiB) return PageKind::kSmall;
  return use.block_size <= 32 * base::kKiB ? PageKind::kMedium : PageKind::kLarge;
}

// Counts the rows that have a resident page, if each row has `pages_per_row` pages.
std::size_t count_used_rows(std::span<const PageUse> uses, std::size_t pages_per_row) {
  std::size_t count = 0;
  std::size_t counted_to = 0;
  for (const PageUse& use : uses) {
    if (use.kind == PageUse::Kind::kUnused) continue;
    const std::size_t end = base::divide_up(use.run.end().value, pages_per_row);
    count += end - std::max(counted_to, use.run.first.value / pages_per_row);
    counted_to = end;
  }
  return count;
}

// Makes the cell for the pages [first, end). `uses` starts with the run that holds `first`.
PageGrid::Cell make_cell(std::span<const PageUse> uses, std::size_t first, std::size_t end) {
  std::array<std::size_t, kPageKindCount> pages{};
  double live = 0;
  for (const PageUse& use : uses) {
    if (use.run.first.value >= end) break;
    const std::size_t overlap =
        std::min<std::size_t>(end, use.run.end().value) - std::max<std::size_t>(first, use.run.first.value);
    pages[static_cast<std::size_t>(kind_of(use))] += overlap;
    if (use.blocks != 0) live += static_cast<double>(overlap * use.live_blocks) / static_cast<double>(use.blocks);
  }
  const auto idle = pages.begin() + static_cast<std::size_t>(PageKind::kIdle);
  const auto most = std::max_element(pages.begin(), idle);
  if (*most == 0) return {*idle != 0 ? PageKind::kIdle : PageKind::kUnused, 0};
  return {static_cast<PageKind>(most - pages.begin()), live / static_cast<double>(end - first)};
}

}  // namespace

PageGrid::PageGrid(std::span<const PageUse> uses, std::size_t page_size, std::size_t columns, std::size_t most_rows)
    : width(columns) {
  for (const PageUse& use : uses)
    bytes_by_kind[static_cast<std::size_t>(kind_of(use))] += use.run.pages.value * page_size;
  std::size_t pages_per_cell = 1;
  while (count_used_rows(uses, pages_per_cell * columns) > most_rows) pages_per_cell *= 2;
  cell_bytes = pages_per_cell * page_size;

  const std::size_t pages_per_row = pages_per_cell * columns;
  const std::size_t end = uses.back().run.end().value;
  const auto from = [&](std::size_t page) {
    while (uses.front().run.end().value <= page) uses = uses.subspan(1);
    return uses;
  };
  for (std::size_t page = 0; page < end;) {
    const PageUse& use = from(page).front();
    const std::size_t use_end = use.run.end().value;
    const std::size_t blank_to = use_end == end ? end : use_end - use_end % pages_per_row;
    const bool is_gap = use.kind == PageUse::Kind::kUnused && blank_to > page + 2 * pages_per_row;
    const std::size_t row_end = is_gap ? blank_to : std::min(page + pages_per_row, end);
    Row& row = rows.emplace_back(Row{page * page_size, (row_end - page) * page_size, {}});
    for (; !is_gap && page < row_end; page += pages_per_cell) {
      row.cells.push_back(make_cell(from(page), page, std::min(page + pages_per_cell, row_end)));
    }
    page = row_end;
  }
}

}  // namespace spaces::cli
