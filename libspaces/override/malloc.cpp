// The C library's allocation functions. libspaces.a holds this object without listing it in its index, so only
// --whole-archive links it.
#include "api/malloc.hpp"

#include <dlfcn.h>
#include <malloc.h>
#include <unistd.h>

#include <algorithm>
#include <bit>
#include <cerrno>
#include <climits>
#include <cstdio>
#include <cstdlib>

#include "base/process_lock.hpp"
#include "heap/malloc/operators.hpp"
#include "heap/malloc/this_thread.hpp"

namespace {

using namespace spaces::api;   // NOLINT(google-build-using-namespace)
using namespace spaces::base;  // NOLINT(google-build-using-namespace)
using spaces::heap::kPage;

// Finds out whether this library is the process's malloc. If it was loaded by dlopen, or behind another allocator, it
// replaces nothing.
[[gnu::constructor(101)]] void announce() {
  Options::read_environment();
  if (serves_c_library()) {
    spaces_malloc_linked = 1;
    declare_malloc_replaced();
    start_malloc();
    start_debugging_if_asked();  // the loader may have called malloc before there was an environment
    // If libspaces.so was loaded first, that copy answers the API, and the variable must name its chunk.
    spaces_default_chunk = spaces_init_default_chunk();
  } else {
    spaces::heap::operators::forward_to_malloc.store(true);
    spaces_core_init();
  }
  spaces::heap::MallocChunk::update_all_fast_paths();
}

struct mallinfo2 gather_mallinfo() {
  const SpacesChunkStats stats = spaces::heap::default_chunk().stats();
  const spaces::heap::PagePool::Totals totals = spaces::heap::PagePool::instance().totals();
  struct mallinfo2 info {};
  info.hblks = totals.external_blocks;
  info.hblkhd = totals.external;
  info.uordblks = stats.liveBytes - std::min(stats.liveBytes, totals.external);
  info.fordblks = stats.freeBytes + totals.free;
  info.arena = info.uordblks + info.fordblks;
  info.keepcost = totals.free;
  return info;
}

int clamped(std::size_t value) { return static_cast<int>(std::min<std::size_t>(value, INT_MAX)); }

}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): the C library's names are reserved ones.
extern "C" {

SPACES_API void* malloc(size_t size) noexcept { return allocate_block(size); }

SPACES_API void free(void* block) noexcept { free_block(block); }

SPACES_API void* calloc(size_t count, size_t size) noexcept { return allocate_zeroed(count, size, caller()); }

SPACES_API void* realloc(void* block, size_t size) noexcept {
  return reallocate(static_cast<std::byte*>(block), size, caller());
}

SPACES_API void* reallocarray(void* block, size_t count, size_t size) noexcept {
  size_t bytes = 0;
  if (__builtin_mul_overflow(count, size, &bytes)) bytes = SIZE_MAX;
  return reallocate(static_cast<std::byte*>(block), bytes, caller());
}

SPACES_API void free_sized(void* block, size_t size) noexcept { free_block(block, {.size = size}); }

SPACES_API void free_aligned_sized(void* block, size_t alignment, size_t size) noexcept {
  free_block(block, {.size = size, .alignment = alignment});
}

SPACES_API void* aligned_alloc(size_t alignment, size_t size) noexcept {
  return allocate_aligned(size, alignment, caller(), Family::kMalloc);
}

// As in glibc, an alignment that is not a power of two is rounded up to one.
SPACES_API void* memalign(size_t alignment, size_t size) noexcept {
  return allocate_aligned(size, alignment <= SIZE_MAX / 2 + 1 ? std::bit_ceil(alignment) : 0, caller(),
                          Family::kMalloc);
}

SPACES_API int posix_memalign(void** result, size_t alignment, size_t size) noexcept {
  if (alignment < sizeof(void*) || !std::has_single_bit(alignment)) return EINVAL;
  const spaces::heap::system::KeepErrno keep;
  std::byte* const block = allocate_aligned(size, alignment, caller(), Family::kMalloc);
  if (block == nullptr) return ENOMEM;
  *result = block;
  return 0;
}

SPACES_API void* valloc(size_t size) noexcept { return allocate_aligned(size, kPage, caller(), Family::kMalloc); }

SPACES_API void* pvalloc(size_t size) noexcept {
  return allocate_aligned(std::max(size, align_up(size, kPage)), kPage, caller(), Family::kMalloc);
}

SPACES_API size_t malloc_usable_size(void* block) noexcept { return usable_size(static_cast<std::byte*>(block)); }

SPACES_API int malloc_trim(size_t pad) noexcept { return trim(pad) ? 1 : 0; }

SPACES_API struct mallinfo2 mallinfo2() noexcept { return gather_mallinfo(); }

SPACES_API struct mallinfo mallinfo() noexcept {
  const struct mallinfo2 wide = gather_mallinfo();
  struct mallinfo info {};
  info.arena = clamped(wide.arena);
  info.hblks = clamped(wide.hblks);
  info.hblkhd = clamped(wide.hblkhd);
  info.uordblks = clamped(wide.uordblks);
  info.fordblks = clamped(wide.fordblks);
  info.keepcost = clamped(wide.keepcost);
  return info;
}

// It returns 0 for a parameter that Spaces has no option for.
SPACES_API int mallopt(int parameter, int value) noexcept {
  static constinit spaces::shm::Cell<size_t> trim_threshold;
  static constinit spaces::shm::Cell<size_t> top_pad;
  const size_t size = value < 0 ? SIZE_MAX : static_cast<size_t>(value);
  const auto set = [](Option option, size_t to) { return set_option("mallopt", option, to) ? 1 : 0; };
  // glibc gives back nothing below the threshold, however long it lies unused, and always keeps the padding.
  const auto retain = [&] { return set(Option::kRetainedBytes, std::max(trim_threshold.load(), top_pad.load())); };
  switch (parameter) {
    case M_MMAP_THRESHOLD:
      return set(Option::kLargeThreshold, size);
    case M_MMAP_MAX:
      return set(Option::kMaxLargeBlocks, value < 0 ? 0 : size);
    case M_TRIM_THRESHOLD:
      trim_threshold.store(size);
      return retain() & set(Option::kFreeBytes, size);
    case M_TOP_PAD:
      if (value < 0) return 0;
      top_pad.store(size);
      return retain() & set(Option::kGrowIncrement, size);
    default:
      return 0;
  }
}

SPACES_API void malloc_stats() noexcept { spaces_malloc_print_stats(STDERR_FILENO); }

SPACES_API int malloc_info(int options, FILE* stream) noexcept {
  if (options != 0) {
    errno = EINVAL;
    return -1;
  }
  const struct mallinfo2 info = gather_mallinfo();
  const int written = std::fprintf(stream,
                                   "<malloc version=\"1\">\n<total type=\"rest\" count=\"0\" size=\"%zu\"/>\n"
                                   "<total type=\"mmap\" count=\"%zu\" size=\"%zu\"/>\n"
                                   "<system type=\"current\" size=\"%zu\"/>\n</malloc>\n",
                                   info.fordblks, info.hblks, info.hblkhd, info.arena);
  return written < 0 ? -1 : 0;
}

// pthread_atfork calls this. The constructors of a program's libraries run before this library's, yet its fork handlers
// must be registered first. The symbol is weak, since a program that is linked with -static has the C library's too.
[[gnu::weak]] SPACES_API int __register_atfork(void (*prepare)(), void (*parent)(), void (*child)(), void* module) {
  register_fork_handlers();
  auto* const next = reinterpret_cast<decltype(__register_atfork)*>(dlsym(RTLD_NEXT, "__register_atfork"));
  // glibc may call malloc while it holds the lock on its list of handlers, which a fork under way is waiting for.
  const ForkExemption exempt;
  return next != nullptr ? next(prepare, parent, child, module) : ENOSYS;
}

// The names by which programs that wrap malloc reach the real one, and one that glibc keeps for old programs.
#define SPACES_ALIAS(alias_name, name) \
  SPACES_API __attribute__((alias(#name))) decltype(name) alias_name  // NOLINT(bugprone-macro-parentheses)
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmissing-attributes"
#endif
SPACES_ALIAS(__libc_malloc, malloc);
SPACES_ALIAS(__libc_free, free);
SPACES_ALIAS(__libc_calloc, calloc);
SPACES_ALIAS(__libc_realloc, realloc);
SPACES_ALIAS(__libc_memalign, memalign);
SPACES_ALIAS(__libc_valloc, valloc);
SPACES_ALIAS(__libc_pvalloc, pvalloc);
SPACES_ALIAS(__libc_reallocarray, reallocarray);
SPACES_ALIAS(__libc_mallopt, mallopt);
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
SPACES_ALIAS(__libc_mallinfo, mallinfo);
SPACES_ALIAS(cfree, free);

}  // extern "C"
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
