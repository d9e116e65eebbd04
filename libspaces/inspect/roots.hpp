#pragma once

#include <optional>
#include <string>
#include <vector>

#include "inspect/summary.hpp"

namespace spaces::inspect {

struct RootSummary {
  std::string name;
  std::size_t offset = 0;
  std::optional<std::size_t> block_size;  // nothing if it points into no live block
  std::optional<Client> client;           // that allocated the block
};

// By name.
std::vector<RootSummary> read_roots(const ChunkView& view);

}  // namespace spaces::inspect
