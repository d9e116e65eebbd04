#include "cli/output/chunk_table.hpp"

#include <set>

#include "cli/output/formatting.hpp"
#include "cli/output/table.hpp"

namespace spaces::cli {

std::vector<inspect::ChunkReport> report_on_chunks(std::span<const std::string> named, inspect::Depth depth) {
  std::vector<inspect::ChunkReport> chunks;
  if (named.empty()) {
    chunks = list_chunks(depth);
    std::erase_if(chunks, [](const auto& chunk) { return chunk.summary.state == inspect::ChunkState::kRemoved; });
  }
  std::set<std::pair<std::optional<shm::SegmentId>, std::string>> seen;
  for (const std::string& name : named) {
    const inspect::ChunkView view = inspect::open_chunk(name);
    if (seen.emplace(view.segment(), view.path()).second) chunks.push_back(report_on(view, depth));
  }
  return chunks;
}

std::string chunk_table(std::span<const inspect::ChunkReport> chunks) {
  Table table({{"NAME"},
               {"KEY"},
               {"ID", Table::kRight},
               {"OWNER"},
               {"MODE"},
               {"SIZE", Table::kRight},
               {"CEILING", Table::kRight},
               {"FOOTPRINT", Table::kRight},
               {"USE", Table::kRight},
               {"CLIENTS", Table::kRight},
               {"STATE"}});
  for (const inspect::ChunkReport& report : chunks) {
    const inspect::ChunkSummary& chunk = report.summary;
    const auto if_read = [&](const std::string& text) { return chunk.problem.empty() ? text : "-"; };
    table.add({chunk.name.empty() ? "-" : inspect::printable(chunk.name), inspect::format_key(chunk.key),
               chunk.segment ? std::to_string(static_cast<int>(*chunk.segment)) : "-", user_text(chunk.ownership.user),
               inspect::format_mode(chunk.ownership.mode), format_size(chunk.size), size_or_dash(chunk.ceiling),
               if_read(format_size(chunk.footprint)), if_read(percent(share_of(chunk.footprint, chunk.limit()))),
               if_read(std::to_string(chunk.attached_clients)), state_text(chunk.state)});
  }
  return table.text();
}

}  // namespace spaces::cli
