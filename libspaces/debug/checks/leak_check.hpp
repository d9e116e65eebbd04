#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

#include "base/report.hpp"
#include "debug/stacks/unwind.hpp"

namespace spaces::debug {

struct LeakCheck {
  SpacesChunk chunk = nullptr;  // null for all
  // The program's registers are saved above it, and only the allocator's frames lie below.
  const std::byte* stack_pointer = nullptr;
  // Leaves out the blocks up to this number, which a forked child shares with its parent.
  std::uint32_t inherited = 0;
};

// Reports the live blocks that no chain of pointers leads to from the rest of the process, one report for each
// allocation stack, largest first. Returns how many blocks that is, or nothing if it could not look.
std::optional<std::size_t> report_leaks(const LeakCheck& check, const base::Call& call, base::Fault& fault);

// The stack pointer of the function that this is inlined into, which is made to save every register that its callers
// may still need. That function must be small: stale words in its frame would count as pointers.
[[gnu::always_inline]] inline const std::byte* save_registers() {
  const std::byte* stack_pointer = nullptr;
  __builtin_unwind_init();
  asm volatile("mov %%rsp, %0" : "=r"(stack_pointer));
  return stack_pointer;
}

// Comes after the call that uses the above, so that it is no tail call, which would pop the registers.
[[gnu::always_inline]] inline void keep_frame() { asm volatile(""); }

}  // namespace spaces::debug
