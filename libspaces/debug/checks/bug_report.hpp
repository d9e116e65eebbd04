#pragma once

#include <array>
#include <string_view>

#include "base/report.hpp"
#include "debug/heap/debug_heap.hpp"

namespace spaces::debug {

constexpr const char* allocator_of(Family family) {
  return family == Family::kMalloc ? "malloc" : family == Family::kNew ? "new" : "new[]";
}

constexpr const char* deallocator_of(Family family) {
  return family == Family::kMalloc ? "free" : family == Family::kNew ? "delete" : "delete[]";
}

// Describes a bug in the program. It is composed under the heap's lock, and delivered after the lock is released. There
// is one method for each kind of bug, and a report holds one bug.
class BugReport {
 public:
  explicit operator bool() const { return fault_.code != SPACES_OK; }
  [[nodiscard]] const Fault& fault() const { return fault_; }

  // Describes a call that was given an address where no live block starts: a double free, a use after free, or an
  // invalid pointer. `is_freeing` says whether the call frees or resizes.
  void bad_pointer(DebugHeap& debug_heap, const std::byte* address, bool is_freeing, Family family);
  // Describes a free whose family, size or alignment differs from the allocation's. Does nothing if they all match, or
  // if the report already holds a bug.
  void mismatched_free(DebugHeap& debug_heap, BlockRef entry, const heap::FreeRequest& request);
  // Describes an overrun, an underrun or a write after free. Does nothing if `corruption` is empty, or if the report
  // already holds a bug.
  void corruption(DebugHeap& debug_heap, const std::optional<Corruption>& corruption);
  // Describes a read or write that faulted in the debug heap's addresses.
  void bad_access(DebugHeap& debug_heap, const std::byte* address, bool is_write);
  // Describes a fault on a pointer that consists of the bytes with which freed blocks are filled.
  void pointer_from_freed_memory();
  // Describes two threads inside an unserialized chunk at once. `other` is the other thread's call.
  void race(DebugHeap& debug_heap, SpacesChunk chunk, Event other);

  // The leaked blocks that share one allocation stack.
  struct Leak {
    BlockRecord first;  // the block that was allocated first
    const std::byte* address;
    SpacesChunk chunk;
    std::size_t blocks;
    std::size_t bytes;
    std::size_t indirect_blocks;  // how many of `blocks` other leaked blocks point to
    std::size_t indirect_bytes;
  };
  void leak(DebugHeap& debug_heap, const Leak& leak);

  // Passes the report to the program's error handler, which might not return, or else prints it. `here` is the stack of
  // `call`. A bug that is printed in a call of the malloc family aborts the process, unless the option debug_keep_going
  // is on.
  void deliver(Call call, const Backtrace& here) const;

 private:
  // A stack that the report shows beside the caller's.
  struct RelatedStack {
    std::string_view action;
    const Stack* stack;
    const Thread* thread;
  };

  void add(DebugHeap& debug_heap, std::string_view action, Event event);
  void add_history(DebugHeap& debug_heap, const BlockRecord& record);
  Text& set_block(DebugHeap& debug_heap, BlockRef entry, SpacesErrorCode code);

  Fault fault_;
  SpacesChunk chunk_ = nullptr;
  const std::byte* block_ = nullptr;
  std::size_t block_size_ = 0;
  std::size_t block_count_ = 0;
  std::uint32_t block_number_ = 0;
  std::size_t related_count_ = 0;
  std::array<RelatedStack, 3> related_;
};

}  // namespace spaces::debug
