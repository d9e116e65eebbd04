// Every form of operator new and delete. The library does not link the C++ runtime, which a C program should not have
// to load, and looks for it only when it must throw or catch.
//
// Four forms are basic: new and delete of one object, with and without an alignment. The language defines the others as
// calls of these, or of new[] and delete[], so they defer to a program that has operators of its own.
#include <dlfcn.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <new>

#include "api/malloc.hpp"
#include "heap/malloc/operators.hpp"

namespace {

using namespace spaces::api;  // NOLINT(google-build-using-namespace)
using spaces::heap::ThreadCache;
using spaces::heap::operators::Form;
using std::align_val_t;
using std::nothrow_t;
using std::size_t;
namespace operators = spaces::heap::operators;

constexpr size_t bytes(align_val_t alignment) { return static_cast<size_t>(alignment); }
constexpr size_t kUnspecified = FreeRequest::kUnspecified;
constexpr Family kOne = Family::kNew;
constexpr Family kArray = Family::kNewArray;

// This runs at start-up, because asking the loader takes its lock and clears dlerror.
[[gnu::constructor(101)]] void look_for_other_operators() { operators::are_replaced(); }

// Whether the program has operators of its own. If it has none, this opens the fast paths of the forms that would
// defer.
bool must_defer() {
  if (operators::are_replaced()) return true;
  ThreadCache::enable_for_operators();
  return false;
}

// An alignment of 0 is the default, here and in each function that allocates.
void* call_new(Family family, size_t size, size_t alignment) {
  if (alignment == 0) {
    return reinterpret_cast<void* (*)(size_t)>(definition_of(family == kOne ? Form::kNew : Form::kNewArray))(size);
  }
  void* const form = definition_of(family == kOne ? Form::kAlignedNew : Form::kAlignedNewArray);
  return reinterpret_cast<void* (*)(size_t, align_val_t)>(form)(size, align_val_t{alignment});
}

void call_delete(Family family, void* block, size_t alignment) {
  if (alignment == kUnspecified) {
    return reinterpret_cast<void (*)(void*)>(definition_of(family == kOne ? Form::kDelete : Form::kDeleteArray))(block);
  }
  void* const form = definition_of(family == kOne ? Form::kAlignedDelete : Form::kAlignedDeleteArray);
  reinterpret_cast<void (*)(void*, align_val_t)>(form)(block, align_val_t{alignment});
}

// Finds a function of the C++ runtime, even if a module that was loaded with RTLD_LOCAL brought the runtime in. The
// handle is never closed, which keeps the runtime loaded.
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

std::byte* from_malloc(size_t size, size_t alignment) {
  void* block = nullptr;
  if (alignment == 0) return static_cast<std::byte*>(std::malloc(size));
  return posix_memalign(&block, std::max(alignment, sizeof block), size) == 0 ? static_cast<std::byte*>(block)
                                                                              : nullptr;
}

// Another library's constructor may have called new before ours set forward_to_malloc.
[[gnu::noinline]] void free_for_delete(std::byte* block, size_t size, size_t alignment, Family family,
                                       const std::byte* from) {
  if (operators::forward_to_malloc.load() && usable_size(block) == 0) [[unlikely]] {
    return std::free(block);
  }
  free_slowly(block, size, alignment, family, from);
}

std::byte* try_once(size_t size, size_t alignment, const std::byte* from, Family family) {
  if (operators::forward_to_malloc.load()) [[unlikely]] {
    return from_malloc(std::max<size_t>(size, 1), alignment);
  }
  return alignment == 0 ? allocate_slowly(size, from, family) : allocate_aligned(size, alignment, from, family);
}

[[gnu::noinline]] std::byte* allocate_or_throw(size_t size, size_t alignment, const std::byte* from, Family family) {
  for (;;) {
    if (std::byte* const block = try_once(size, alignment, from, family)) return block;
    const std::new_handler handler = new_handler();
    handler != nullptr ? handler() : throw_bad_alloc();
  }
}

[[gnu::noinline]] void* new_array_slowly(size_t size, size_t alignment, const std::byte* from) {
  return must_defer() ? call_new(kOne, size, alignment) : allocate_or_throw(size, alignment, from, kArray);
}

// Only the runtime can catch. Its nothrow forms call the throwing ones that are in force.
void* call_new_and_catch(Family family, size_t size, size_t alignment, const nothrow_t& tag) {
  static constexpr std::array kSymbols{"_ZnwmRKSt9nothrow_t", "_ZnamRKSt9nothrow_t",
                                       "_ZnwmSt11align_val_tRKSt9nothrow_t", "_ZnamSt11align_val_tRKSt9nothrow_t"};
  static constinit std::array<spaces::shm::Cell<void*>, kSymbols.size()> found{};
  const size_t index = (alignment != 0 ? 2U : 0U) + (family == kArray ? 1U : 0U);
  if (found[index].load() == nullptr) found[index].store(find_in_runtime<void>(kSymbols[index]));
  void* const form = found[index].load();
  if (form == nullptr) return call_new(family, size, alignment);
  if (alignment == 0) return reinterpret_cast<void* (*)(size_t, const nothrow_t&)>(form)(size, tag);
  return reinterpret_cast<void* (*)(size_t, align_val_t, const nothrow_t&)>(form)(size, align_val_t{alignment}, tag);
}

// Implements the nothrow forms. A new-handler may throw, and so may the program's own operator, so those cases go
// through the runtime.
[[gnu::noinline]] void* allocate_or_null(size_t size, size_t alignment, const std::byte* from, Family family,
                                         const nothrow_t& tag) {
  if (!must_defer()) {
    std::byte* const block = try_once(size, alignment, from, family);
    if (block != nullptr || new_handler() == nullptr) return block;
  }
  return call_new_and_catch(family, size, alignment, tag);
}

[[gnu::always_inline]] inline void* new_or_null(size_t size, Family family, const nothrow_t& tag) {
  if (std::byte* const block = ThreadCache::for_operators().try_allocate(size)) [[likely]] {
    return block;
  }
  return allocate_or_null(size, 0, caller(), family, tag);
}

[[gnu::noinline]] void delete_slowly(std::byte* block, size_t size, size_t alignment, Family family, Family deferred,
                                     const std::byte* from) {
  if (must_defer()) return call_delete(deferred, block, alignment);
  free_for_delete(block, size, alignment, family, from);
}

[[gnu::always_inline]] inline void delete_one(void* pointer, size_t alignment) {
  auto* const block = static_cast<std::byte*>(pointer);
  if (!ThreadCache::current().try_free(block)) [[unlikely]] {
    free_for_delete(block, kUnspecified, alignment, kOne, caller());
  }
}

// Implements a form that the language defines as a call of the plain delete, or delete[], of the family `deferred`.
[[gnu::always_inline]] inline void delete_as(Family deferred, void* pointer, FreeRequest request) {
  auto* const block = static_cast<std::byte*>(pointer);
  if (!ThreadCache::for_operators().try_free(block)) [[unlikely]] {
    delete_slowly(block, request.size, request.alignment, request.family, deferred, caller());
  }
}

}  // namespace

SPACES_API void* operator new(size_t size) {
  if (std::byte* const block = ThreadCache::current().try_allocate(size)) [[likely]] {
    return block;
  }
  return allocate_or_throw(size, 0, caller(), kOne);
}
SPACES_API void* operator new[](size_t size) {
  if (std::byte* const block = ThreadCache::for_operators().try_allocate(size)) [[likely]] {
    return block;
  }
  return new_array_slowly(size, 0, caller());
}
SPACES_API void* operator new(size_t size, const nothrow_t& tag) noexcept { return new_or_null(size, kOne, tag); }
SPACES_API void* operator new[](size_t size, const nothrow_t& tag) noexcept { return new_or_null(size, kArray, tag); }

SPACES_API void* operator new(size_t size, align_val_t to) {
  return allocate_or_throw(size, bytes(to), caller(), kOne);
}
SPACES_API void* operator new[](size_t size, align_val_t to) { return new_array_slowly(size, bytes(to), caller()); }
SPACES_API void* operator new(size_t size, align_val_t to, const nothrow_t& tag) noexcept {
  return allocate_or_null(size, bytes(to), caller(), kOne, tag);
}
SPACES_API void* operator new[](size_t size, align_val_t to, const nothrow_t& tag) noexcept {
  return allocate_or_null(size, bytes(to), caller(), kArray, tag);
}

SPACES_API void operator delete(void* block) noexcept { delete_one(block, kUnspecified); }
SPACES_API void operator delete[](void* block) noexcept {
  delete_as(kOne, block, {kUnspecified, kUnspecified, kArray});
}
SPACES_API void operator delete(void* block, size_t size) noexcept {
  delete_as(kOne, block, {size, kUnspecified, kOne});
}
SPACES_API void operator delete[](void* block, size_t size) noexcept {
  delete_as(kArray, block, {size, kUnspecified, kArray});
}
SPACES_API void operator delete(void* block, const nothrow_t& /*tag*/) noexcept {
  delete_as(kOne, block, {kUnspecified, kUnspecified, kOne});
}
SPACES_API void operator delete[](void* block, const nothrow_t& /*tag*/) noexcept {
  delete_as(kArray, block, {kUnspecified, kUnspecified, kArray});
}

SPACES_API void operator delete(void* block, align_val_t to) noexcept { delete_one(block, bytes(to)); }
SPACES_API void operator delete[](void* block, align_val_t to) noexcept {
  delete_as(kOne, block, {kUnspecified, bytes(to), kArray});
}
SPACES_API void operator delete(void* block, size_t size, align_val_t to) noexcept {
  delete_as(kOne, block, {size, bytes(to), kOne});
}
SPACES_API void operator delete[](void* block, size_t size, align_val_t to) noexcept {
  delete_as(kArray, block, {size, bytes(to), kArray});
}
SPACES_API void operator delete(void* block, align_val_t to, const nothrow_t& /*tag*/) noexcept {
  delete_as(kOne, block, {kUnspecified, bytes(to), kOne});
}
SPACES_API void operator delete[](void* block, align_val_t to, const nothrow_t& /*tag*/) noexcept {
  delete_as(kArray, block, {kUnspecified, bytes(to), kArray});
}
