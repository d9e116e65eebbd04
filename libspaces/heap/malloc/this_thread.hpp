#pragma once

#include "heap/malloc/malloc_chunk.hpp"

namespace spaces::heap {

// Makes it on first use, with no handle yet. That cannot fail.
MallocChunk& default_chunk();

// Has every chunk behind malloc act on options that have changed.
void update_all_fast_paths();

// Does for each thread that has gone without running our key destructor what the destructor would have done. That
// happens to a thread whose first call comes in the last round of its key destructors. True if there was one.
bool recover_abandoned_heaps();

// The calling thread's part in malloc.
namespace this_thread {

enum Creation : std::uint8_t { kIfAny, kMakeOne };

// Points the fast paths at the heap that serves this thread.
void select_cache();

// Null if the chunk is another thread's exclusive one, or if this thread has ended.
ThreadHeap* heap_in(MallocChunk& chunk, Creation creation);

// The chunk that serves a malloc called from this address.
MallocChunk& chunk_for(const std::byte* caller);
// The heap that should take a free in this chunk.
ThreadHeap* heap_for_free(MallocChunk& chunk);

// Takes a combination of SpacesThreadExclusive.
bool set_exclusive(unsigned flags, Fault& fault);

// Empties this thread's caches, and gives up its heap until its next call.
void clean_up();

}  // namespace this_thread
}  // namespace spaces::heap
