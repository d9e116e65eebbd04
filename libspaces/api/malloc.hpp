#pragma once

#include <cstddef>
#include <optional>

#include "heap/malloc/malloc_hook.hpp"
#include "heap/malloc/thread_heap.hpp"

// The malloc family, for spaces_malloc and for the replacements of malloc and operator new to inline. Each function
// that allocates sets errno on failure.
namespace spaces::api {

using heap::AllocationRequest;
using heap::Family;
using heap::FreeRequest;

// Returns the return address of the entry point that this is inlined into. Only slow paths evaluate it.
[[gnu::always_inline]] inline const std::byte* caller() {
  return static_cast<const std::byte*>(__builtin_return_address(0));
}

std::byte* allocate_slowly(std::size_t size, const std::byte* caller, Family family);
std::byte* allocate_aligned(std::size_t size, std::size_t alignment, const std::byte* caller, Family family);
std::byte* allocate_zeroed(std::size_t count, std::size_t size, const std::byte* caller);
std::byte* reallocate(std::byte* block, std::size_t size, const std::byte* caller);
void free_slowly(std::byte* block, std::size_t size, std::size_t alignment, Family family, const std::byte* caller);
// Returns the size of a live block, and 0 for any other address.
std::size_t usable_size(const std::byte* block);

// Gives all free memory but `kept` bytes back to the system. True if it gave any.
bool trim(std::size_t kept);

// Sets an option and acts on it. Returns the previous value, or reports a value that is out of range.
std::optional<std::size_t> set_option(const char* function, base::Option option, std::size_t value);

// Whether the C library's own calls of malloc come to this copy of Spaces. It takes no memory.
bool serves_c_library();

// Makes the default chunk, and sets spaces_default_chunk.
void start_malloc();
// Installs the debug heap if the option "debug" is on. The default chunk must exist.
void start_debugging_if_asked();

[[gnu::always_inline]] inline std::byte* allocate_block(std::size_t size) {
  if (std::byte* const block = heap::ThreadCache::current().try_allocate(size)) [[likely]] {
    return block;
  }
  return allocate_slowly(size, caller(), Family::kMalloc);
}

[[gnu::always_inline]] inline void free_block(void* pointer, FreeRequest request = {}) {
  auto* const block = static_cast<std::byte*>(pointer);
  if (!heap::ThreadCache::current().try_free(block)) [[unlikely]] {
    free_slowly(block, request.size, request.alignment, request.family, caller());
  }
}

}  // namespace spaces::api
