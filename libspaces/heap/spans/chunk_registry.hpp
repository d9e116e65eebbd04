#pragma once

#include "heap/spans/heap_chunk.hpp"

namespace spaces::heap {

// The list of serialized chunks. A fork waits for their locks, so that the child finds every heap consistent.
//
// Locks nest in this order: base::ProcessLock, the registry's, a heap's, the page pool's. Only a holder of the
// registry's lock waits for a second heap.
class ChunkRegistry {
 public:
  // The registry's lock. It also guards each serialized chunk's set of heaps.
  static ForkSafeMutex& mutex() { return mutex_; }

  // The caller of add and remove holds the registry's lock.
  static void add(HeapChunk& chunk) { chunks_.push(chunk); }
  static void remove(HeapChunk& chunk) { chunks_.remove(chunk); }

  // Calls visit(chunk) for each chunk, under the registry's lock.
  template <typename Visit>
  static void for_each(Visit visit) {
    const Lock lock(mutex_);
    chunks_.for_each(visit);
  }

  // Reads the options and installs the fork hooks. Whoever makes a chunk calls it first.
  static void prepare_process();

 private:
  static void before_fork();
  static void after_fork_in_child(bool in_forking_thread);

  static constinit inline ForkSafeMutex mutex_;
  static constinit inline List<HeapChunk, &HeapChunk::registry_links_> chunks_;
};

}  // namespace spaces::heap
