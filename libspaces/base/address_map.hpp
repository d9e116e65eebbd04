#pragma once

#include <cstddef>
#include <span>

#include "base/chunk.hpp"

// Maps an address to the chunk whose fixed range holds it, without touching the address. Look-ups take no lock.
namespace spaces::base::address_map {

// Returns false if there is no memory for the map.
bool insert(std::span<const std::byte> range, Chunk& chunk);
void erase(const Chunk& chunk);
// Gives the range of `chunk` to `successor`.
void replace(const Chunk& chunk, Chunk& successor);

// Returns the innermost chunk that holds the address, or null. Ranges may nest. A range's first byte does not count as
// inside it, since that byte is never one of its blocks and may be a block of the chunk around it.
Chunk* find(const std::byte* address);

Chunk* starting_at(const std::byte* address);

// Returns a chunk other than `except` whose range overlaps `range` without enclosing it, or null.
Chunk* find_within(std::span<const std::byte> range, const Chunk& except);

}  // namespace spaces::base::address_map
