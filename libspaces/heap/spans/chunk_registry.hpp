#pragma once

#include "heap/spans/heap_chunk.hpp"

namespace spaces::heap {

// The serialized chunks, whose locks a fork must wait for so that the child finds every heap whole.
//
// Locks nest in this order: base::ProcessLock, the roster's, a heap's, the page pool's. Only a holder of the roster's
// lock waits for a second heap.
class ChunkRegistry {
 public:
  // Also guards each serialized chunk's set of heaps.
  static ForkSafeMutex& mutex() { return mutex_; }

  // The caller holds the lock.
  static void add(HeapChunk& chunk) { chunks_.push(chunk); }
  static void remove(HeapChunk& chunk) { chunks_.remove(chunk); }

  // Takes the lock.
  template <typename Visit>
  static void for_each(Visit visit) {
    const Lock lock(mutex_);
    chunks_.for_each(visit);
  }

  // Reads the options and hooks into fork. Whoever makes a chunk calls it first.
  static void prepare_process();

 private:
  static void before_fork();
  static void after_fork_in_child();

  static constinit inline ForkSafeMutex mutex_;
  static constinit inline List<HeapChunk, &HeapChunk::registry_links_> chunks_;
};

}  // namespace spaces::heap
