#pragma once

#include <cstddef>
#include <span>

#include "base/chunk.hpp"

// From an address to the chunk whose fixed range holds it, without touching the address. Look-ups take no lock.
namespace spaces::base::address_map {

// False if there is no memory for the map.
bool insert(std::span<const std::byte> range, Chunk& chunk);
void erase(const Chunk& chunk);

// Null if no range holds the address.
Chunk* find(const std::byte* address);

}  // namespace spaces::base::address_map
