#pragma once

#include <ucontext.h>

#include <array>
#include <cstddef>
#include <span>

#include "spaces.h"

// Backtraces that need no frame pointers. The rule for each return address is worked out once and cached, so a frame
// costs one look-up and two loads. Nothing here takes a lock or calls malloc.
namespace spaces::debug {

// Return addresses, innermost first. An interrupted instruction is given as its address plus one, so that the byte
// before each entry belongs to the line to blame.
struct Backtrace {
  std::size_t depth = 0;
  std::array<const std::byte*, SPACES_MAX_CALL_STACK> slots;

  [[nodiscard]] std::span<const std::byte* const> frames() const { return {slots.data(), depth}; }
};

// This thread's stack from the return address `caller` outwards, which leaves out the allocator's own frames.
Backtrace backtrace_from(const std::byte* caller);
// The stack of the code that a signal interrupted.
Backtrace backtrace_from(const ucontext_t& context);

// For when code may have been unloaded.
void forget_frame_rules();

// Asks the kernel, so it takes any address.
bool is_readable(const std::byte* address);

}  // namespace spaces::debug
