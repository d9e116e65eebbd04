#include <bit>
#include <filesystem>
#include <fstream>

#include "cli/command/verb.hpp"
#include "cli/output/formatting.hpp"
#include "cli/output/json.hpp"
#include "cli/output/page_drawing.hpp"
#include "inspect/catalog.hpp"
#include "inspect/error.hpp"

namespace spaces::cli {
namespace {

class Map final : public Verb {
 public:
  void declare(Arguments& arguments) override {
    arguments.chunk(chunk_);
    arguments.option("--svg", "FILE", svg_, parse_text, "draw it as SVG, in FILE or on standard output").implied = "-";
    arguments.option("--width", "N", width_, parse_extent, "cells in a row");
    arguments.option("--rows", "N", rows_, parse_extent, "about how many rows to use at most (default 24)");
    arguments.flag("--json", json_, "print every run of pages");
  }

  Status run() override {
    if (json_ && svg_) throw inspect::Error(SPACES_ERR_BAD_ARGUMENT, "give --json or --svg, not both");
    const inspect::ChunkView view = inspect::open_chunk(chunk_);
    const inspect::ChunkSummary chunk = summarize(view, std::nullopt);
    const std::vector<inspect::PageUse> uses = map_pages(view);
    if (json_) {
      print_json(as_json(chunk, view.tables().geometry(), uses));
    } else if (svg_) {
      write_svg(draw_svg({uses, chunk.page_size, width_.value_or(64), rows_}, chunk));
    } else {
      // The width is a power of two, so that rows start at round offsets.
      constexpr std::size_t kLabelWidth = 10;
      const std::size_t fitting = std::bit_floor(std::max(terminal_size().columns, 2 * kLabelWidth) - kLabelWidth);
      print(draw_text({uses, chunk.page_size, width_.value_or(fitting), rows_}, chunk));
    }
    warn_of_locks(view);
    return Status::kDone;
  }

 private:
  static std::size_t parse_extent(std::string_view text) {
    const std::size_t cells = parse_count(text);
    if (cells >= 1 && cells <= 1024) return cells;
    throw inspect::Error(SPACES_ERR_BAD_ARGUMENT, "it must be from 1 to 1024");
  }

  static Json as_json(const inspect::ChunkSummary& chunk, const region::Geometry& geometry,
                      std::span<const inspect::PageUse> uses) {
    constexpr std::array kKinds{"unused", "idle", "slab", "huge"};
    Json json = identity_json(chunk);
    json["page_size"] = chunk.page_size;
    json["pages"] = geometry.page_count.value;
    Json& runs = json["runs"] = Json::array();
    for (const inspect::PageUse& use : uses) {
      Json& run = runs.emplace_back();
      run["offset"] = geometry.pages.offset_of(use.run.first);
      run["pages"] = use.run.pages.value;
      run["use"] = kKinds.at(static_cast<std::size_t>(use.kind));
      run["block_size"] = use.blocks != 0 ? Json(use.block_size) : Json();
      run["blocks"] = use.blocks;
      run["live_blocks"] = use.live_blocks;
    }
    return json;
  }

  static bool holds_chunk(const std::string& path) {
    std::array<char, region::kMagic.size()> start{};
    std::error_code ignored;
    return std::filesystem::is_regular_file(path, ignored) && std::ifstream(path).read(start.data(), start.size()) &&
           start == region::kMagic;
  }

  void write_svg(const std::string& svg) const {
    if (svg_ == "-") return print(svg);
    // A mistyped command must not overwrite a dump, or the chunk itself, with a picture.
    if (holds_chunk(*svg_)) {
      throw inspect::Error(SPACES_ERR_EXISTS, inspect::quote(*svg_) + " holds a chunk or a dump, and is left as it is");
    }
    std::ofstream file(*svg_);
    if (!(file << svg).flush()) inspect::fail_with_errno("cannot write " + inspect::quote(*svg_));
  }

  std::string chunk_;
  std::optional<std::string> svg_;
  std::optional<std::size_t> width_;
  std::size_t rows_ = 24;
  bool json_ = false;
};

const Registration<Map> map_verb({
    .name = "map",
    .summary = "draw a chunk's pages by use",
    .details = "Draws the pages in address order: what sizes they hold, how much of each is live, and which are free. "
               "Small blocks fill a chunk from the low end and large ones from the high end; many cells that are "
               "barely live mean fragmentation. Long stretches that are not resident take one line.",
    .examples = {{"map orders", "in the terminal"}, {"map orders --svg orders.svg", "as a picture"}},
});

}  // namespace
}  // namespace spaces::cli
