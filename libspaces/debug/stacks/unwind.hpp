#pragma once

#include <ucontext.h>

#include <array>
#include <cstddef>
#include <span>

#include "spaces.h"

// An x86-64 unwinder that needs no frame pointers. The rule for each return address is read from .eh_frame once and
// cached, so a frame costs one look-up and two loads. Nothing here takes a lock, opens a file or calls malloc.
//
// The debug heap takes a backtrace in every malloc and free, and the usual libraries are slower and unsafe there. These
// are whole runs of bench/debug's workloads on the debug heap, 16 frames deep, with each library loaded by dlopen:
//
//                                                 this   libunwind 1.6.2   libgcc 12
//   ls -l, millions of instructions (callgrind)   15.6              19.3         114
//   git status, likewise                          41.8              58.4         618
//   git status, ms of processor time (best of 5)  16.4              22.6         159
//
// libunwind's unw_backtrace can deadlock in a forked child, if another thread was inside dl_iterate_phdr. It keeps a
// pipe open, and reads and writes the program's files if the program reuses those descriptors. It returns no frames
// when no descriptor is free, calls malloc once in each thread, and crashes in a static program. libgcc's
// _Unwind_Backtrace crashes on a smashed stack, and returns one frame in a static program.
namespace spaces::debug {

// Holds return addresses, innermost first. An interrupted instruction is given as its address plus one, so that the
// byte before each entry always belongs to the source line to show.
struct Backtrace {
  std::size_t depth = 0;
  std::array<const std::byte*, SPACES_MAX_CALL_STACK> slots;

  [[nodiscard]] std::span<const std::byte* const> frames() const { return {slots.data(), depth}; }
};

// Returns this thread's stack from the return address `caller` outwards, which leaves out the allocator's own frames.
Backtrace backtrace_from(const std::byte* caller);
// Returns the stack of the code that a signal interrupted.
Backtrace backtrace_from(const ucontext_t& context);

// Empties the cache of rules. Call it when code may have been unloaded, since other code may take its addresses.
void forget_frame_rules();

// Whether the address can be read. It asks the kernel, so no address makes it fault.
bool is_readable(const std::byte* address);

}  // namespace spaces::debug
