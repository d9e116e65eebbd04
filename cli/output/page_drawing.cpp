#include "cli/output/page_drawing.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "cli/output/formatting.hpp"
#include "cli/output/table.hpp"

namespace spaces::cli {
namespace {

std::string caption(const PageGrid& grid, const inspect::ChunkSummary& chunk) {
  return fmt::format("footprint {} of {}; a cell is {}", format_size(chunk.footprint), format_size(chunk.limit()),
                     format_size(grid.cell_bytes));
}

std::string gap_text(const PageGrid::Row& row) { return format_size(row.bytes) + " free, not resident"; }

// Whether a glyph's height shows how full its cell is. That needs colour, which is then all that tells the kinds apart.
bool draws_heights() { return has_colour() && has_unicode(); }

std::string glyph(const PageGrid::Cell& cell) {
  constexpr std::array kHeights{"▁", "▂", "▃", "▄", "▅", "▆", "▇"};
  const char letter = style_of(cell.kind).letter;
  if (cell.kind >= PageKind::kIdle) return {letter};
  if (draws_heights()) return kHeights[static_cast<std::size_t>(std::lround(cell.live * (kHeights.size() - 1)))];
  return {cell.live >= 0.5 ? static_cast<char>(letter - 'a' + 'A') : letter};
}

std::string row_text(const PageGrid::Row& row) {
  if (row.cells.empty()) return styled(TextStyle::kFaint, "(" + gap_text(row) + ")");
  std::string text;
  for (auto cell = row.cells.begin(); cell != row.cells.end();) {
    const PageKind kind = cell->kind;
    std::string run;
    for (; cell != row.cells.end() && cell->kind == kind; ++cell) run += glyph(*cell);
    text += styled(style_of(kind).text_style, run);
  }
  return text;
}

std::string xml_text(std::string_view printable) {
  std::string text;
  for (const char byte : printable) {
    const bool is_markup = byte == '<' || byte == '>' || byte == '&';
    text += is_markup ? fmt::format("&#{};", int{byte}) : std::string(1, byte);
  }
  return text;
}

class SvgDrawing {
 public:
  SvgDrawing(const PageGrid& grid, const inspect::ChunkSummary& chunk)
      : width_(kLeft + std::max<std::size_t>(grid.width, 64) * kPitch + kMargin) {
    title_ = xml_text(shortened(title_text(chunk), 64));
    label(kMargin, 30, R"( font-size="16" font-weight="bold" fill="#1f2933")", title_);
    label(kMargin, 50, "", caption(grid, chunk) + ", filled as far as it is live");
    for (const PageGrid::Row& row : grid.rows) draw_row(row);
    draw_legend(grid);
  }

  [[nodiscard]] std::string text() const {
    return fmt::format(R"(<svg xmlns="http://www.w3.org/2000/svg" width="{0}" height="{1}" viewBox="0 0 {0} {1}" )"
                       R"(font-family="sans-serif" font-size="12" fill="#52606d">)"
                       "\n<title>The pages of {2}</title>\n"
                       R"(<rect width="{0}" height="{1}" rx="6" fill="#fff"/>)"
                       "\n{3}</svg>\n",
                       width_, y_ + kMargin / 2, title_, body_);
  }

 private:
  static constexpr std::size_t kMargin = 20;
  static constexpr std::size_t kLeft = 86;
  static constexpr std::size_t kPitch = 12;
  static constexpr std::size_t kSide = 11;
  static constexpr std::size_t kRowPitch = 16;
  static constexpr std::size_t kHeight = 14;

  void label(std::size_t x, std::size_t y, std::string_view style, std::string_view text) {
    body_ += fmt::format("<text x=\"{}\" y=\"{}\"{}>{}</text>\n", x, y, style, text);
  }

  // Returns the SVG path of a box that fills a cell from the bottom up to `height`.
  [[nodiscard]] std::string box(std::size_t x, std::size_t height) const {
    return fmt::format("M{} {}h{}v-{}h-{}z", x, y_ + kHeight, kSide, height, kSide);
  }

  void fill(PageKind kind, std::string_view boxes, std::string_view style = "") {
    if (!boxes.empty())
      body_ += fmt::format("<path fill=\"{}\"{} d=\"{}\"/>\n", style_of(kind).svg_colour, style, boxes);
  }

  void draw_row(const PageGrid::Row& row) {
    label(kLeft - 8, y_ + 11, R"( text-anchor="end" font-size="10")", format_size(row.offset));
    if (row.cells.empty()) label(kLeft, y_ + 11, R"( font-style="italic" font-size="11")", gap_text(row));
    std::array<std::string, kPageKindCount> pale;
    std::array<std::string, kPageKindCount> solid;
    std::size_t x = kLeft;
    for (const auto& [kind, live] : row.cells) {
      const auto height =
          kind >= PageKind::kIdle ? kHeight : static_cast<std::size_t>(std::ceil(live * kHeight - 0.01));
      if (height != kHeight) pale[static_cast<std::size_t>(kind)] += box(x, kHeight);
      if (height != 0) solid[static_cast<std::size_t>(kind)] += box(x, height);
      x += kPitch;
    }
    for (std::size_t kind = 0; kind < kPageKindCount; ++kind) {
      fill(static_cast<PageKind>(kind), pale[kind], R"( opacity=".25")");
      fill(static_cast<PageKind>(kind), solid[kind]);
    }
    y_ += kRowPitch;
  }

  void draw_legend(const PageGrid& grid) {
    constexpr std::size_t kAcross = 3;
    constexpr std::size_t kEntryWidth = 250;
    constexpr std::size_t kEntryPitch = 20;
    std::size_t drawn = 0;
    for (std::size_t kind = 0; kind < kPageKindCount; ++kind) {
      if (grid.bytes_by_kind[kind] == 0) continue;
      if (drawn % kAcross == 0) y_ += drawn == 0 ? kEntryPitch / 2 : kEntryPitch;
      const std::size_t x = kLeft + drawn++ % kAcross * kEntryWidth;
      fill(static_cast<PageKind>(kind), box(x, kHeight));
      label(x + 18, y_ + 11, "",
            fmt::format("{}: {}", kPageStyles[kind].meaning, format_size(grid.bytes_by_kind[kind])));
    }
    y_ += kEntryPitch;
  }

  std::size_t width_;
  std::size_t y_ = 64;
  std::string title_;
  std::string body_;
};

}  // namespace

std::string draw_text(const PageGrid& grid, const inspect::ChunkSummary& chunk) {
  Table picture({{"", Table::kRight}, {""}});
  for (const PageGrid::Row& row : grid.rows)
    picture.add({styled(TextStyle::kFaint, format_size(row.offset)), row_text(row)});
  Table legend({{""}, {""}, {"", Table::kRight}});
  for (std::size_t index = 0; index < kPageKindCount; ++index) {
    const PageStyle& style = kPageStyles[index];
    if (grid.bytes_by_kind[index] == 0) continue;
    legend.add({styled(style.text_style, glyph({static_cast<PageKind>(index), 1})), std::string(style.meaning),
                format_size(grid.bytes_by_kind[index])});
  }
  return fmt::format("{}: {}\n\n{}\n{}{}\n", styled(TextStyle::kBold, title_text(chunk)), caption(grid, chunk),
                     picture.text(), legend.text(),
                     draws_heights() ? "A cell is as high as it is live." : "Lower case is less than half live.");
}

std::string draw_svg(const PageGrid& grid, const inspect::ChunkSummary& chunk) {
  return SvgDrawing(grid, chunk).text();
}

}  // namespace spaces::cli
