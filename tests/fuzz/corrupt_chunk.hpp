#pragma once

#include <cstdint>
#include <span>

#include "support/stored_chunk.hpp"

namespace spaces::test {

// One of the stored chunks, with the edits that `input` spells. Every input means something, and every metadata byte
// can be given any value. Starting from a whole chunk gets a short input past the checks of the header.
StoredChunk corrupt_chunk(std::span<const std::uint8_t> input);

}  // namespace spaces::test
