#pragma once

#include "heap/malloc_chunk.hpp"

namespace spaces::heap {

// Makes it on first use, with no handle yet. That cannot fail.
MallocChunk& default_chunk();

// Has every chunk behind malloc act on options that have changed.
void review_options();

// The calling thread's part in malloc.
namespace this_thread {

enum Making : std::uint8_t { kIfAny, kMakeOne };

// Null if the chunk is another thread's exclusive one, or if this thread has ended.
ThreadHeap* heap_in(MallocChunk& chunk, Making making);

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
