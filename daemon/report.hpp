#pragma once

#include <optional>

#include "inspect/catalog.hpp"
#include "inspect/error.hpp"

namespace spaces::daemon {

// As much as the inspector can read: a ruined chunk may give its summary alone, or nothing.
inline std::optional<inspect::ChunkReport> read_report(shm::SegmentId segment, inspect::Depth depth) {
  base::Fault fault;
  const std::optional<region::FoundChunk> found = region::find_chunk(segment, fault);
  if (!found) return std::nullopt;
  std::optional<inspect::ChunkReport> report;
  try {
    const auto view = inspect::ChunkView::of_segment(*found);
    report = {inspect::summarize(view), std::nullopt};
    if (depth == inspect::Depth::kCensus) report->census = inspect::take_census(view);
    return report;
  } catch (const inspect::Error&) {
    return report;
  }
}

}  // namespace spaces::daemon
