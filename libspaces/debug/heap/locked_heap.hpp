#pragma once

#include "base/process_lock.hpp"
#include "debug/heap/debug_heap.hpp"

namespace spaces::debug {

// Gives access to the process's DebugHeap. While it exists, it holds the heap's lock and keeps the metadata writable.
// Its holder must not call malloc or deliver a report.
class [[nodiscard]] LockedHeap {
 public:
  // Creates the DebugHeap if there is none yet, reading the options debug_addresses and debug_protect. On failure,
  // returns false and sets `fault`.
  static bool initialize(Fault& fault);
  static bool is_initialized();

  LockedHeap();
  ~LockedHeap();

  DebugHeap* operator->() const { return &heap_; }
  DebugHeap& operator*() const { return heap_; }

  // Returns the arena of the DebugChunk objects. They are written without the heap's lock, so it is never
  // write-protected.
  [[nodiscard]] MetadataArena& chunk_arena() const;

  // Returns the address range of all debug blocks, which is empty before initialize. Takes no lock.
  static std::span<std::byte> blocks();
  // Returns the address range of the metadata, which is empty before initialize. Takes no lock.
  static std::span<std::byte> metadata();
  static bool is_held_by_this_thread();

 private:
  ProcessLock lock_{LockName::kDebug};
  heap::system::KeepErrno keep_;
  DebugHeap& heap_;
};

}  // namespace spaces::debug
