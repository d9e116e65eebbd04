// The slow paths of the malloc family, and its spaces_ names, which do not replace the C library's.
#include "api/malloc.hpp"

#include <search.h>

#include <cerrno>
#include <cstring>

#include "api/entry.hpp"
#include "heap/malloc/this_thread.hpp"

namespace spaces::api {
namespace {

using heap::MallocChunk;
using heap::MallocHook;
using heap::ThreadCache;
using heap::ThreadHeap;
namespace this_thread = heap::this_thread;

// serves_c_library sets it, and the next allocation of this thread clears it and fails.
constinit thread_local bool is_probing = false;

MallocHook* hook_that_owns(const std::byte* block) {
  MallocHook* const hook = MallocHook::installed();
  return hook != nullptr && hook->owns(block) ? hook : nullptr;
}

// Returns the hook if it should free or resize the block. It also gets a pointer that is in no chunk, to report it.
MallocHook* hook_to_free(const std::byte* block) {
  MallocHook* const hook = MallocHook::installed();
  return hook != nullptr && (hook->owns(block) || chunk_at(block) == nullptr) ? hook : nullptr;
}

std::byte* fail(int error) {
  errno = error;
  return nullptr;
}

// Serves any allocation, and reports a failure. For a block that realloc moves, `home` is the block's chunk, because an
// exclusive chunk must not take in another chunk's block.
[[gnu::noinline]] std::byte* allocate_general(const char* function, const AllocationRequest& allocation,
                                              const MallocChunk* home = nullptr) {
  if (std::exchange(is_probing, false)) return nullptr;
  start_malloc();
  if (MallocHook* const hook = MallocHook::installed()) {
    std::byte* const block = hook->allocate(allocation);
    return block != nullptr ? block : fail(ENOMEM);
  }
  Call call{.function = function, .size = allocation.request.size, .is_malloc_family = true};
  for (;;) {
    MallocChunk& usual = this_thread::chunk_for(allocation.caller);
    MallocChunk& chunk = home == nullptr || home == &usual ? usual : heap::default_chunk();
    Fault fault;
    ThreadHeap* const heap = chunk.heap_of_this_thread(heap::Creation::kMakeOne);
    if (std::byte* const block = chunk.allocate(heap, allocation.request, fault)) return block;
    call.found_in = chunk.handle();
    if (!report(call, fault) || fault.code == SPACES_ERR_BLOCK_TOO_BIG) return fail(ENOMEM);
  }
}

[[gnu::noinline]] std::byte* allocate_zeroed_slowly(std::size_t size, const std::byte* caller) {
  ThreadCache& cache = ThreadCache::current();
  if (size <= heap::kWorthOwnPages && cache.is_open_for(size)) {
    if (std::byte* const block = ThreadHeap::of(cache).allocate(class_for(size))) {
      return static_cast<std::byte*>(std::memset(block, 0, size));
    }
  }
  return allocate_general("calloc", {{size, kBlockAlignment, {SPACES_FLAG_ZERO_INIT}}, caller});
}

[[gnu::noinline]] void free_general(std::byte* block, const FreeRequest& request) {
  const heap::system::KeepErrno keep;
  if (MallocHook* const hook = hook_to_free(block)) return hook->free(block, request);
  Chunk* const chunk = chunk_at(block);
  if (MallocChunk* const malloc_chunk = chunk != nullptr ? MallocChunk::from(*chunk) : nullptr) {
    if (malloc_chunk->free_to_cache(this_thread::heap_for_free(*malloc_chunk), block)) return;
  }
  Call call{.function = "free", .pointer = block, .is_malloc_family = true, .caller = request.caller};
  if (!admit(call, chunk) || !may_write(call, chunk)) return;
  const Block found = chunk != nullptr ? chunk->free(block, BlockKind::kAny) : Block{};
  if (found.state == Block::State::kLive) return;
  report_bad_pointer(call, chunk, found, Use::kFree);
}

std::byte* move_block(std::byte* block, std::size_t old_size, std::byte* moved, std::size_t size) {
  if (moved == nullptr) return size <= old_size ? block : nullptr;
  std::memcpy(moved, block, std::min(old_size, size));
  free_block(block);
  return moved;
}

// A block that grows gets up to a quarter more than it asks for, so that growing by small steps takes linear time.
std::byte* grow_pages(MallocChunk& chunk, std::byte* block, std::size_t size) {
  const std::size_t step = std::bit_floor(size) / 4;
  std::byte* const grown = chunk.resize_pages(block, align_up(size, std::max(step, heap::kPage)), true);
  return grown != nullptr ? grown : chunk.resize_pages(block, size, true);
}

[[gnu::noinline]] std::byte* reallocate_general(std::byte* block, std::size_t size, const std::byte* caller) {
  AllocationRequest allocation{.request = {size, kBlockAlignment, {}}, .caller = caller};
  if (MallocHook* const hook = hook_to_free(block)) {
    std::byte* const resized = hook->reallocate(block, allocation);
    return resized != nullptr ? resized : fail(ENOMEM);
  }
  Call call{.function = "realloc", .pointer = block, .size = size, .is_malloc_family = true, .caller = caller};
  Chunk* const chunk = chunk_at(block);
  MallocChunk* const malloc_chunk = chunk != nullptr ? MallocChunk::from(*chunk) : nullptr;
  const SizeClass size_class = ThreadHeap::class_at(block);
  const std::size_t old_size = size_class != SizeClass::kNone ? class_size(size_class) : usable_size(block);
  if (malloc_chunk == nullptr || old_size == 0 || chunk->flags().has(SPACES_CHUNK_ZERO_INIT)) {
    std::byte* const resized = resize(call);
    return resized != nullptr ? resized : fail(ENOMEM);
  }

  if (size <= old_size && size >= old_size / 2) return block;
  if (size > heap::kWorthOwnPages && size < heap::kAddressSpace) {
    std::byte* const resized =
        size > old_size ? grow_pages(*malloc_chunk, block, size) : malloc_chunk->resize_pages(block, size, false);
    if (resized != nullptr) return resized;
    if (size > old_size) allocation.request.flags = {SPACES_FLAG_RESIZEABLE};
  }
  return move_block(block, old_size, allocate_general("realloc", allocation, malloc_chunk), size);
}

}  // namespace

// Comparing the address of malloc cannot answer this: the program may wrap malloc or have a stub for it, and
// RTLD_DEEPBIND changes what this library sees. So the C library is made to allocate a tree's node, and to free it
// again.
bool serves_c_library() {
  const heap::system::KeepErrno keep;
  const auto compare = [](const void* /*left*/, const void* /*right*/) { return 0; };
  void* tree = nullptr;
  ThreadHeap::make_current(nullptr);
  is_probing = true;
  tsearch(nullptr, &tree, compare);
  const bool was_called = !std::exchange(is_probing, false);
  this_thread::select_cache();
  tdelete(nullptr, &tree, compare);
  return was_called;
}

std::byte* allocate_slowly(std::size_t size, const std::byte* caller, Family family) {
  ThreadCache& cache = ThreadCache::current();
  const std::size_t least = std::max<std::size_t>(size, 1);
  if (cache.is_open_for(least)) [[likely]] {
    if (std::byte* const block = ThreadHeap::of(cache).allocate(class_for(least))) return block;
  }
  return allocate_general(family == Family::kMalloc ? "malloc" : "operator new",
                          {{size, kBlockAlignment, {}}, caller, family});
}

std::byte* allocate_aligned(std::size_t size, std::size_t alignment, const std::byte* caller, Family family) {
  if (!std::has_single_bit(alignment)) return fail(EINVAL);
  ThreadCache& cache = ThreadCache::current();
  const std::size_t rounded = align_up(size, alignment);  // 0 if it overflows
  if (alignment <= heap::kPage && cache.is_open_for(rounded)) [[likely]] {
    if (std::byte* const block = ThreadHeap::of(cache).allocate(class_for(rounded))) return block;
  }
  return allocate_general(family == Family::kMalloc ? "memalign" : "operator new",
                          {{size, std::max(alignment, kBlockAlignment), {}}, caller, family});
}

std::byte* allocate_zeroed(std::size_t count, std::size_t size, const std::byte* caller) {
  std::size_t bytes = 0;
  if (__builtin_mul_overflow(count, size, &bytes)) bytes = SIZE_MAX;
  std::byte* const block = ThreadCache::current().try_allocate(bytes);
  if (block == nullptr) [[unlikely]] {
    return allocate_zeroed_slowly(bytes, caller);
  }
  asm("" : "+r"(bytes));  // a compiler that knows the bound on it may pick a string instruction, which starts slowly
  return static_cast<std::byte*>(std::memset(block, 0, bytes));
}

std::byte* reallocate(std::byte* block, std::size_t size, const std::byte* caller) {
  ThreadCache& cache = ThreadCache::current();
  const auto allocate = [&] {
    std::byte* const fresh = cache.try_allocate(size);
    return fresh != nullptr ? fresh : allocate_slowly(size, caller, Family::kMalloc);
  };
  if (block == nullptr) return allocate();
  if (size == 0) {
    free_slowly(block, FreeRequest::kUnspecified, FreeRequest::kUnspecified, Family::kMalloc, caller);
    return nullptr;
  }
  const SizeClass size_class = ThreadHeap::class_at(block);
  if (size_class == SizeClass::kNone || !cache.is_open_for(size)) return reallocate_general(block, size, caller);
  const std::size_t old_size = class_size(size_class);
  if (size <= old_size && (size >= old_size / 2 || size_class == SizeClass::kSmallest)) return block;
  if (size > heap::kWorthOwnPages || cache.excludes(block)) return reallocate_general(block, size, caller);
  return move_block(block, old_size, allocate(), size);
}

// If it were inlined into spaces_free, the fast path there would need a stack frame.
[[gnu::noinline]] void free_slowly(std::byte* block, std::size_t size, std::size_t alignment, Family family,
                                   const std::byte* caller) {
  if (block == nullptr) return;
  ThreadCache& cache = ThreadCache::current();
  if (!cache.is_open_for_free() || !ThreadHeap::of(cache).free(block))
    free_general(block, {size, alignment, family, caller});
}

std::size_t usable_size(const std::byte* block) {
  if (block == nullptr) return 0;
  if (MallocHook* const hook = hook_that_owns(block)) return hook->usable_size(block);
  if (const SizeClass size_class = ThreadHeap::class_at(block); size_class != SizeClass::kNone) {
    return class_size(size_class);
  }
  Chunk* const chunk = chunk_at(block);
  const Block found = chunk != nullptr ? chunk->find(block) : Block{};
  return found.state == Block::State::kLive ? found.size : 0;
}

}  // namespace spaces::api

using namespace spaces::api;  // NOLINT(google-build-using-namespace)

void* spaces_malloc(size_t size) { return allocate_block(size); }

void* spaces_calloc(size_t nobj, size_t size) { return allocate_zeroed(nobj, size, caller()); }

void* spaces_realloc(void* ptr, size_t size) { return reallocate(as_bytes(ptr), size, caller()); }

void* spaces_memalign(size_t alignment, size_t size) {
  return allocate_aligned(size, alignment, caller(), Family::kMalloc);
}

void spaces_free(void* ptr) { free_block(ptr); }

size_t spaces_usable_size(void* ptr) { return usable_size(as_bytes(ptr)); }

int spaces_owns(const void* ptr) {
  return ptr != nullptr && (hook_that_owns(as_bytes(ptr)) != nullptr || chunk_at(as_bytes(ptr)) != nullptr) ? 1 : 0;
}
