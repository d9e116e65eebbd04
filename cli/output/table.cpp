#include "cli/output/table.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <span>

#include "cli/output/terminal.hpp"

namespace spaces::cli {

std::string Table::text(std::size_t most_rows) const {
  const std::span shown(rows_.data(), size() <= most_rows ? size() : std::max<std::size_t>(most_rows, 1) - 1);
  std::vector<std::string> headings;
  std::vector<std::size_t> widths;
  for (const Column& column : columns_) {
    std::size_t width = 0;
    for (const std::vector<std::string>& row : shown) width = std::max(width, display_width(row[widths.size()]));
    headings.push_back(column.heading);
    widths.push_back(column.is_optional && width == 0 ? 0 : std::max(width, column.heading.size()));
  }
  const auto line = [&](const std::vector<std::string>& cells) {
    std::string joined;
    for (std::size_t i = 0; i < cells.size(); ++i) {
      if (columns_[i].is_optional && widths[i] == 0) continue;
      const std::string padding(widths[i] - display_width(cells[i]), ' ');
      joined += (columns_[i].align == kLeft ? cells[i] + padding : padding + cells[i]) + "  ";
    }
    return joined.erase(joined.find_last_not_of(' ') + 1);
  };

  std::string all = styled(TextStyle::kBold, line(headings));
  if (!all.empty()) all += '\n';
  for (const std::vector<std::string>& row : shown) all += line(row) + '\n';
  if (shown.size() < size())
    all += styled(TextStyle::kFaint, fmt::format("... and {} more", size() - shown.size())) + '\n';
  return all;
}

}  // namespace spaces::cli
