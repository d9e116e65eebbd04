#pragma once

#include <optional>
#include <string>
#include <vector>

#include "inspect/summary.hpp"

namespace spaces::inspect {

struct RootSummary {
  std::string name;
  std::size_t offset = 0;
  std::optional<std::size_t> block_size;  // empty if the root points into no live block
  std::optional<Client> client;           // the client that allocated the block
};

// Returns the chunk's roots, sorted by name.
std::vector<RootSummary> read_roots(const ChunkView& view);

}  // namespace spaces::inspect
