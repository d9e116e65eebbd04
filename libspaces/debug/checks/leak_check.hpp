#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

#include "base/report.hpp"

namespace spaces::debug {

struct LeakCheck {
  SpacesChunk chunk = nullptr;  // the chunk whose leaks are reported, or null for every chunk
  // The calling thread's registers are saved above this address, and only the allocator's frames lie below it.
  const std::byte* stack_pointer = nullptr;
  // Blocks with serial numbers up to this one are not reported, because a forked child inherited them.
  std::uint32_t inherited = 0;
};

// Reports the live blocks that no chain of pointers leads to from the rest of the process. There is one report for each
// allocation stack, largest first. Returns the number of leaked blocks. If the search is not possible, returns nothing
// and sets `fault`.
std::optional<std::size_t> report_leaks(const LeakCheck& check, const base::Call& call, base::Fault& fault);

// Makes the function that it is inlined into save every callee-saved register, and returns that function's stack
// pointer. The function must be small, because stale words in its frame would count as pointers.
[[gnu::always_inline]] inline const std::byte* save_registers() {
  const std::byte* stack_pointer = nullptr;
  __builtin_unwind_init();
  asm volatile("mov %%rsp, %0" : "=r"(stack_pointer));
  return stack_pointer;
}

// Put this after the call that is passed the result of save_registers. It prevents a tail call, which would pop the
// saved registers.
[[gnu::always_inline]] inline void keep_frame() { asm volatile(""); }

}  // namespace spaces::debug
