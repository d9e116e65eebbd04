#pragma once

#include <cstddef>
#include <optional>
#include <span>

#include "base/fault.hpp"
#include "region/pages/guard.hpp"

// Frees the published blocks that departed clients left. Only an operator can know that nobody points to them.
namespace spaces::region {

// A slot in the state kDeparted, as somebody saw it. A slot gets a new ticket each time that a client ends, so the
// ticket tells whether the slot has changed hands since.
struct DepartedClient {
  ClientId id{};
  Ticket ended{};
};

// Frees every block that is under the name of one of these clients, and returns how many. It stops, and fails with
// CONFLICT, if a root points into one of the blocks or a slot has changed. If that was so from the start, it frees
// nothing. A kill leaves each block either live or free, and another call frees the rest.
std::optional<std::size_t> free_departed_blocks(const Mapping& mapping, std::span<const DepartedClient> clients,
                                                Fault& fault);

}  // namespace spaces::region
