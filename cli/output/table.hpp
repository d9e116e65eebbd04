#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace spaces::cli {

// Aligned columns. Cells must be printable already, and may be painted.
class Table {
 public:
  enum Align : std::uint8_t { kLeft, kRight };
  struct Column {
    std::string heading;  // with none at all, the table has no line of headings
    Align align = kLeft;
  };

  explicit Table(std::vector<Column> columns) : columns_(std::move(columns)) {}

  void add(std::vector<std::string> cells) { rows_.push_back(std::move(cells)); }
  [[nodiscard]] std::size_t size() const { return rows_.size(); }

  // If there are more than `most_rows`, the last of them says how many are left out.
  [[nodiscard]] std::string text(std::size_t most_rows = SIZE_MAX) const;

 private:
  std::vector<Column> columns_;
  std::vector<std::vector<std::string>> rows_;
};

}  // namespace spaces::cli
