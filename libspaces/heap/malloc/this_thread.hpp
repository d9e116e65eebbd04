#pragma once

#include "heap/malloc/malloc_chunk.hpp"

namespace spaces::heap {

// Returns the default chunk. The first call makes it, without a handle, and cannot fail.
MallocChunk& default_chunk();

// Which chunk and heap serve the calling thread, from its first malloc to its exit.
namespace this_thread {

// Points the fast paths at the heap that serves this thread.
void select_cache();

// Returns the chunk that serves a malloc called from this address.
MallocChunk& chunk_for(const std::byte* caller);
// Returns the heap whose cache should take a free in this chunk. Null if the block should go straight to its span.
ThreadHeap* heap_for_free(MallocChunk& chunk);

// Gives the thread an exclusive chunk, or ends it. `flags` is a combination of SpacesThreadExclusive. False on failure.
bool set_exclusive(unsigned flags, Fault& fault);

// Empties this thread's caches, and gives up its heap until its next call.
void clean_up();

}  // namespace this_thread
}  // namespace spaces::heap
