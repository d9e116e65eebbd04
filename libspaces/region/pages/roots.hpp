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

// Reads a root's name and target consistently, without a lock. Returns nothing if the root is vacant.
std::optional<RootCopy> read_root(const Root& root);

// Returns the target of the root with that name, or null. It takes no lock.
Offset find_root(const Tables& tables, std::string_view name);

enum class RootChange : std::uint8_t { kDone, kNotAsExpected, kNotLive, kTableFull };

// Sets a root to `target` if it is `expected`, and ends any lease on the block that holds `target`. A kill leaves both
// done, or neither.
RootChange set_root(const Guard& guard, std::string_view name, Offset expected, Offset target);

// Ends the lease on the block of the root in the work record. A repair calls it again after a death.
void finish_root_work(const Guard& guard);

}  // namespace spaces::region
