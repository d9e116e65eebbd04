// Every form of operator new and delete. The library does not link the C++ runtime, which a C program should not have
// to load, and looks for it only when an allocation has failed.
#include <dlfcn.h>

#include <cstdlib>
#include <new>

#include "api/malloc.hpp"

namespace {

using namespace spaces::api;  // NOLINT(google-build-using-namespace)
using std::align_val_t;
using std::nothrow_t;
using std::size_t;

// Also where a module that was loaded with RTLD_LOCAL brought the runtime in. The handle keeps it loaded.
template <typename Function>
Function* find_in_runtime(const char* symbol) {
  void* found = dlsym(RTLD_NEXT, symbol);
  for (const char* library : {"libstdc++.so.6", "libc++.so.1"}) {
    void* const handle = found == nullptr ? dlopen(library, RTLD_LAZY | RTLD_NOLOAD) : nullptr;
    if (handle != nullptr) found = dlsym(handle, symbol);
  }
  return reinterpret_cast<Function*>(found);
}

std::new_handler new_handler() {
  auto* const get = find_in_runtime<std::new_handler()>("_ZSt15get_new_handlerv");
  return get != nullptr ? get() : nullptr;
}

[[noreturn]] void throw_bad_alloc() {
  if (auto* const raise = find_in_runtime<void()>("_ZSt17__throw_bad_allocv")) raise();
  std::abort();
}

std::byte* try_once(size_t size, size_t alignment, const std::byte* from, Family family) {
  return alignment == 0 ? allocate_slowly(size, from, family) : allocate_aligned(size, alignment, from, family);
}

// An alignment of 0 is the default.
[[gnu::noinline]] std::byte* allocate_or_throw(size_t size, size_t alignment, const std::byte* from, Family family) {
  for (;;) {
    if (std::byte* const block = try_once(size, alignment, from, family)) return block;
    const std::new_handler handler = new_handler();
    handler != nullptr ? handler() : throw_bad_alloc();
  }
}

// A new-handler may throw, and only the runtime can catch that. Its own nothrow forms call the throwing ones here.
[[gnu::noinline]] void* allocate_or_null(size_t size, size_t alignment, const std::byte* from, Family family,
                                         const nothrow_t& tag) {
  std::byte* const block = try_once(size, alignment, from, family);
  if (block != nullptr || new_handler() == nullptr) return block;
  const bool is_array = family == Family::kNewArray;
  if (alignment == 0) {
    auto* const catching =
        find_in_runtime<void*(size_t, const nothrow_t&)>(is_array ? "_ZnamRKSt9nothrow_t" : "_ZnwmRKSt9nothrow_t");
    return catching != nullptr ? catching(size, tag) : nullptr;
  }
  auto* const catching = find_in_runtime<void*(size_t, align_val_t, const nothrow_t&)>(
      is_array ? "_ZnamSt11align_val_tRKSt9nothrow_t" : "_ZnwmSt11align_val_tRKSt9nothrow_t");
  return catching != nullptr ? catching(size, align_val_t{alignment}, tag) : nullptr;
}

[[gnu::always_inline]] inline void* plain_new(size_t size, Family family) {
  if (std::byte* const block = spaces::heap::BlockStacks::current().try_allocate(size)) [[likely]] {
    return block;
  }
  return allocate_or_throw(size, 0, caller(), family);
}

[[gnu::always_inline]] inline void* plain_new(size_t size, Family family, const nothrow_t& tag) {
  if (std::byte* const block = spaces::heap::BlockStacks::current().try_allocate(size)) [[likely]] {
    return block;
  }
  return allocate_or_null(size, 0, caller(), family, tag);
}

constexpr size_t bytes(align_val_t alignment) { return static_cast<size_t>(alignment); }
constexpr size_t kUnsaid = Claim::kUnsaid;
constexpr Family kOne = Family::kNew;
constexpr Family kArray = Family::kNewArray;

}  // namespace

SPACES_API void* operator new(size_t size) { return plain_new(size, kOne); }
SPACES_API void* operator new[](size_t size) { return plain_new(size, kArray); }
SPACES_API void* operator new(size_t size, const nothrow_t& tag) noexcept { return plain_new(size, kOne, tag); }
SPACES_API void* operator new[](size_t size, const nothrow_t& tag) noexcept { return plain_new(size, kArray, tag); }

SPACES_API void* operator new(size_t size, align_val_t to) {
  return allocate_or_throw(size, bytes(to), caller(), kOne);
}
SPACES_API void* operator new[](size_t size, align_val_t to) {
  return allocate_or_throw(size, bytes(to), caller(), kArray);
}
SPACES_API void* operator new(size_t size, align_val_t to, const nothrow_t& tag) noexcept {
  return allocate_or_null(size, bytes(to), caller(), kOne, tag);
}
SPACES_API void* operator new[](size_t size, align_val_t to, const nothrow_t& tag) noexcept {
  return allocate_or_null(size, bytes(to), caller(), kArray, tag);
}

SPACES_API void operator delete(void* block) noexcept { free_block(block, {kUnsaid, kUnsaid, kOne}); }
SPACES_API void operator delete[](void* block) noexcept { free_block(block, {kUnsaid, kUnsaid, kArray}); }
SPACES_API void operator delete(void* block, size_t size) noexcept { free_block(block, {size, kUnsaid, kOne}); }
SPACES_API void operator delete[](void* block, size_t size) noexcept { free_block(block, {size, kUnsaid, kArray}); }
SPACES_API void operator delete(void* block, const nothrow_t& /*tag*/) noexcept {
  free_block(block, {kUnsaid, kUnsaid, kOne});
}
SPACES_API void operator delete[](void* block, const nothrow_t& /*tag*/) noexcept {
  free_block(block, {kUnsaid, kUnsaid, kArray});
}

SPACES_API void operator delete(void* block, align_val_t to) noexcept { free_block(block, {kUnsaid, bytes(to), kOne}); }
SPACES_API void operator delete[](void* block, align_val_t to) noexcept {
  free_block(block, {kUnsaid, bytes(to), kArray});
}
SPACES_API void operator delete(void* block, size_t size, align_val_t to) noexcept {
  free_block(block, {size, bytes(to), kOne});
}
SPACES_API void operator delete[](void* block, size_t size, align_val_t to) noexcept {
  free_block(block, {size, bytes(to), kArray});
}
SPACES_API void operator delete(void* block, align_val_t to, const nothrow_t& /*tag*/) noexcept {
  free_block(block, {kUnsaid, bytes(to), kOne});
}
SPACES_API void operator delete[](void* block, align_val_t to, const nothrow_t& /*tag*/) noexcept {
  free_block(block, {kUnsaid, bytes(to), kArray});
}
