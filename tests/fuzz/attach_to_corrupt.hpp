#pragma once

#include "support/stored_chunk.hpp"

namespace spaces::test {

enum class Attached : std::uint8_t { kRefused, kFoundCorrupt, kFoundValid };

// Attaches, checks and looks through the public API. A chunk that passes its check is then used, and must pass again.
// Throws if a failure has no explanation, or a look does not end.
Attached attach_to(const StoredChunk& corrupted);

}  // namespace spaces::test
