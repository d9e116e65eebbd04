#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace spaces::cli {

// A table of aligned columns. Cells must be printable already, and may be styled.
class Table {
 public:
  enum Align : std::uint8_t { kLeft, kRight };
  struct Column {
    std::string heading;  // if every heading is empty, the table has no line of headings
    Align align = kLeft;
    bool is_optional = false;  // it is left out if all its cells are empty
  };

  static Column optional(std::string heading, Align align = kLeft) { return {std::move(heading), align, true}; }

  explicit Table(std::vector<Column> columns) : columns_(std::move(columns)) {}

  void add(std::vector<std::string> cells) { rows_.push_back(std::move(cells)); }
  [[nodiscard]] std::size_t size() const { return rows_.size(); }

  // Formats the table. If it has more than `most_rows` rows, the last row shown says how many are left out.
  [[nodiscard]] std::string text(std::size_t most_rows = SIZE_MAX) const;

 private:
  std::vector<Column> columns_;
  std::vector<std::vector<std::string>> rows_;
};

}  // namespace spaces::cli
