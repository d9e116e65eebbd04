#pragma once

#include "debug/chunk/debug_chunk.hpp"

namespace spaces::debug {

// Redirects the malloc family to a debug chunk, and returns that chunk. This cannot be undone. On failure, prints the
// cause and returns null. Does not call malloc.
DebugChunk* enable_debug_malloc(ChunkFlags flags);

// Returns the debug chunk that serves malloc, or null if enable_debug_malloc has not succeeded.
DebugChunk* malloc_chunk();

}  // namespace spaces::debug
