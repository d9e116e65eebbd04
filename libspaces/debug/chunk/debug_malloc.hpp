#pragma once

#include "debug/chunk/debug_chunk.hpp"

namespace spaces::debug {

// Sends the malloc family to a debug chunk, for good, and returns that chunk. Null on failure, which it prints. Does
// not call malloc.
DebugChunk* enable_debug_malloc(ChunkFlags flags);

// Null unless the above has succeeded.
DebugChunk* malloc_chunk();

}  // namespace spaces::debug
