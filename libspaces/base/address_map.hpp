#pragma once

#include <cstddef>
#include <span>

#include "base/chunk.hpp"

// From an address to the chunk whose fixed range holds it, without touching the address. Look-ups take no lock.
namespace spaces::base::address_map {

// False if there is no memory for the map.
bool insert(std::span<const std::byte> range, Chunk& chunk);
void erase(const Chunk& chunk);

// Ranges may nest, and this is the innermost that holds the address past its first byte: that byte is never a block of
// the chunk itself, and may be one of the chunk around it. Null if there is none.
Chunk* find(const std::byte* address);

Chunk* starting_at(const std::byte* address);

// A chunk other than `except` whose range overlaps `range`, and is not a wider one around it.
Chunk* find_within(std::span<const std::byte> range, const Chunk& except);

}  // namespace spaces::base::address_map
