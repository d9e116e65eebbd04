#pragma once

#include <span>
#include <string>
#include <vector>

#include "inspect/catalog.hpp"

namespace spaces::cli {

// Reports on the chunks that the user named. If none is named, it reports on all that have not been removed.
std::vector<inspect::ChunkReport> report_on_chunks(std::span<const std::string> named, inspect::Depth depth);

// Formats a table with one line for each chunk.
std::string chunk_table(std::span<const inspect::ChunkReport> chunks);

}  // namespace spaces::cli
