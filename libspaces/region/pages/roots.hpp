#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "region/pages/guard.hpp"

namespace spaces::region {

struct RootCopy {
  StoredText<64>::Copy name;
  Offset target = Offset::kNull;
};

// A root's name and target as they stood together; nothing if it is vacant. Takes no lock.
std::optional<RootCopy> read_root(const Root& root);

// Null if there is none. Takes no lock.
Offset find_root(const Tables& tables, std::string_view name);

enum class RootChange : std::uint8_t { kDone, kNotAsExpected, kNotLive, kTableFull };

// A compare-and-set, which also ends any lease on the block that holds `target`. A kill leaves both done, or neither.
RootChange set_root(const Guard& guard, std::string_view name, Offset expected, Offset target);

// The step that a repair takes again.
void finish_root_work(const Guard& guard);

}  // namespace spaces::region
