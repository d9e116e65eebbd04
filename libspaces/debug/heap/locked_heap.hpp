#pragma once

#include "base/process_lock.hpp"
#include "debug/heap/debug_heap.hpp"

namespace spaces::debug {

// One thread's turn with the store: it holds the lock, and has made the metadata writable. No report is delivered, and
// nothing calls malloc, during one.
class [[nodiscard]] LockedHeap {
 public:
  // Makes the store if there is none yet. The options debug_addresses and debug_protect are read then.
  static bool initialize(Fault& fault);
  static bool is_initialized();

  LockedHeap();
  ~LockedHeap();
  LockedHeap(const LockedHeap&) = delete;
  LockedHeap& operator=(const LockedHeap&) = delete;

  DebugHeap* operator->() const { return &heap_; }
  DebugHeap& operator*() const { return heap_; }

  // For what is written outside sessions, and so is never write-protected: the chunks and their locks.
  [[nodiscard]] MetadataArena& chunk_arena() const;

  // These need no session. The ranges are empty until the store is made.
  static std::span<std::byte> blocks();
  static std::span<std::byte> metadata();
  static bool is_held_by_this_thread();

 private:
  ProcessLock lock_{LockName::kDebug};
  heap::system::KeepErrno keep_;
  DebugHeap& heap_;
};

}  // namespace spaces::debug
