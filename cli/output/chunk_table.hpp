#pragma once

#include <span>
#include <string>
#include <vector>

#include "inspect/catalog.hpp"

namespace spaces::cli {

// The chunks that the user named, or with none named all that have not been removed.
std::vector<inspect::ChunkReport> report_on_chunks(std::span<const std::string> named, inspect::Depth depth);

// A line for each chunk.
std::string chunk_table(std::span<const inspect::ChunkReport> chunks);

}  // namespace spaces::cli
