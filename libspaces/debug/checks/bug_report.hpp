#pragma once

#include <array>
#include <string_view>

#include "base/report.hpp"
#include "debug/heap/debug_heap.hpp"

namespace spaces::debug {

// A bug in the program, put in words during a session and delivered after it. Each kind has one reporter here. The
// first that is called decides: the others then do nothing.
class BugReport {
 public:
  explicit operator bool() const { return fault_.code != SPACES_OK; }
  [[nodiscard]] const Fault& fault() const { return fault_; }

  // An address where no live block starts was passed to be freed or resized, or only to be looked at.
  void bad_pointer(DebugHeap& debug_heap, const std::byte* address, bool is_freeing, Family family);
  // Nothing, if the claim is true.
  void mismatched_free(DebugHeap& debug_heap, BlockRef entry, const heap::FreeRequest& claim);
  // Nothing, if there is none.
  void corruption(DebugHeap& debug_heap, const std::optional<Corruption>& corruption);
  // An access that faulted.
  void bad_access(DebugHeap& debug_heap, const std::byte* address, bool is_write);
  void pointer_from_freed_memory();
  void race(DebugHeap& debug_heap, SpacesChunk chunk, Event other);

  // The blocks of one allocation stack that nothing points to.
  struct Leak {
    BlockRecord first;  // the one that was allocated first
    const std::byte* address;
    SpacesChunk chunk;
    std::size_t blocks;
    std::size_t bytes;
    std::size_t indirect_blocks;  // the part of those that other leaked blocks point to
    std::size_t indirect_bytes;
  };
  void leak(DebugHeap& debug_heap, const Leak& leak);

  // To the program's error handler, which may not return, or else to stderr. `here` is the stack of `call`. A bug that
  // is printed in a call of the malloc family ends the process, unless the option debug_keep_going is on.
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
