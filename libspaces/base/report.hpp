#pragma once

#include <cstddef>

#include "base/fault.hpp"
#include "base/write_text.hpp"
#include "spaces.h"

namespace spaces::base {

// A call of the public API, as its error report shows it. Each entry point fills one in before it knows of a failure.
struct Call {
  const char* function = nullptr;
  SpacesChunk chunk = nullptr;
  const std::byte* pointer = nullptr;
  std::size_t size = 0;
  unsigned flags = 0;
  unsigned failures = 0;
  std::size_t count = 0;           // a count of blocks, or an alignment
  void* buffer = nullptr;          // the structure that the call is to fill
  SpacesChunk found_in = nullptr;  // the chunk that `pointer` led to
  // If the user has installed no handler, such a call fails silently for lack of memory, and prints and aborts on
  // misuse.
  bool is_malloc_family = false;
  const std::byte* caller = static_cast<const std::byte*>(__builtin_return_address(0));
};
static_assert(sizeof(Call) <= 80, "GCC clears a larger one with rep stos, which takes longer than an allocation");

// Makes `fault` this thread's last error without calling the handler. It is for outcomes that the caller expects.
void record(const Fault& fault);

// Records `fault` and calls the error handler. The handler may never return, so the caller must hold no lock. Returns
// true if the handler asks for another try. `evidence` may add the block and the stacks of a misuse.
bool report(Call& call, const Fault& fault, const SpacesErrorInfo* evidence = nullptr);

// Whether a report from this thread would go to a handler that the program has installed.
bool would_reach_users_handler();

// Returns the exact code of this thread's last error.
SpacesErrorCode last_error();
const char* last_error_message();

SpacesErrorFn error_handler();
SpacesErrorFn set_error_handler(SpacesErrorFn handler);
void leave_error_handler();

}  // namespace spaces::base
