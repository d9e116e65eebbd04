// Allocating, resizing and freeing the blocks of any chunk.
//
// A call goes one way. Its entry point tries each engine's fast path, which is inlined and either does the whole job or
// changes nothing: region::ThreadCache for shared chunks, and heap::HandleSlot or PrivateChunk::try_free for private
// ones. Then it jumps to one slow path, which ends in the chunk's virtual allocate() or free() and reports any error.
#include <bit>
#include <cstring>

#include "api/entry.hpp"
#include "base/handles.hpp"
#include "heap/chunks/private_chunk.hpp"
#include "region/blocks/thread_cache.hpp"

namespace spaces::api {
namespace {

using heap::HandleSlot;
using heap::PrivateChunk;
using region::ThreadCache;

constexpr unsigned kKnownFlags = SPACES_FLAG_ZERO_INIT | SPACES_FLAG_MOVEABLE | SPACES_FLAG_RESIZEABLE |
                                 SPACES_FLAG_RESIZE_IN_PLACE | SPACES_FLAG_NO_GROW | SPACES_FLAG_NO_EXTERNAL |
                                 SPACES_FLAG_NO_COMPACT | SPACES_FLAG_NO_SERIALIZE | SPACES_FLAG_LEASED;

std::optional<Request> make_request(Call& call, Placement placement) {
  const std::size_t alignment = placement.alignment;
  Fault fault;
  if ((call.flags & ~kKnownFlags) != 0) {
    fault.set(SPACES_ERR_BAD_ARGUMENT) << "flags " << Hex{call.flags & ~kKnownFlags} << " are not SPACES_FLAG_ values";
  } else if (!std::has_single_bit(alignment)) {
    fault.set(SPACES_ERR_BAD_ARGUMENT) << "alignment " << alignment << " is not a power of two";
  } else {
    return Request{call.size, std::max(alignment, kBlockAlignment), {call.flags}, -placement.offset & (alignment - 1)};
  }
  report(call, fault);
  return std::nullopt;
}

std::byte* allocate_once(Chunk& chunk, const Request& request, Fault& fault) {
  if (request.flags.has(SPACES_FLAG_RESIZEABLE) && request.size < SIZE_MAX / 2) {
    Request padded = request;
    padded.size += request.size / 2;
    std::byte* const block = chunk.allocate(padded, fault);
    if (block != nullptr || fault.code == SPACES_ERR_TIMEOUT) return block;
  }
  return chunk.allocate(request, fault);
}

bool freeing_may_help(const Fault& fault) {
  return fault.code != SPACES_ERR_BLOCK_TOO_BIG && fault.code != SPACES_ERR_LIMIT &&
         fault.code != SPACES_ERR_UNSUPPORTED && fault.code != SPACES_ERR_CANNOT_RESIZE &&
         fault.code != SPACES_ERR_BAD_POINTER;
}

// Allocates from any kind of chunk, and tries again while the error handler asks for that. Reports, and returns null,
// on failure.
std::byte* allocate(Call& call, std::optional<Request> request) {
  // The handle is resolved for each try: a handler may have destroyed the chunk.
  const IfLocked if_locked = (call.flags & SPACES_FLAG_NO_SERIALIZE) != 0 ? IfLocked::kProceed : IfLocked::kWait;
  while (Chunk* const chunk = request ? chunk_to_change(call, if_locked) : nullptr) {
    if (request->is_fixed) {
      call.size = request->size = fixed_size_of(call, *chunk);
      if (call.size == 0) break;
    }
    Fault fault;
    if (std::byte* const block = allocate_once(*chunk, *request, fault)) return block;
    if (!report(call, fault) || !freeing_may_help(fault)) break;
  }
  return nullptr;
}

// Tries this thread's cache for a shared chunk, which need not be the one that it used last. Null on a miss.
std::byte* allocate_from_thread_cache(SpacesChunk handle, const Request& request) {
  ThreadCache* const cache = ThreadCache::resume(handle);
  return cache != nullptr ? cache->try_allocate(request) : nullptr;
}

PrivateChunk* private_chunk(SpacesChunk handle) {
  Chunk* const chunk = Handles::resolve(handle);
  return chunk != nullptr ? PrivateChunk::from(*chunk) : nullptr;
}

[[gnu::noinline]] std::byte* allocate_variable_slowly(SpacesChunk handle, std::size_t size, unsigned flags) {
  if (std::byte* const block = flags == 0 ? HandleSlot::refill(handle, size) : nullptr) return block;
  if (PrivateChunk* const chunk = flags == 0 ? private_chunk(handle) : nullptr) {
    if (std::byte* const block = chunk->allocate_plain(size)) return block;
  }
  if (std::byte* const block = allocate_from_thread_cache(handle, {size, kBlockAlignment, {flags}})) return block;
  Call call{.function = "spaces_chunk_alloc", .chunk = handle, .size = size, .flags = flags};
  return allocate(call, make_request(call, {}));
}

[[gnu::noinline]] std::byte* allocate_fixed_slowly(SpacesChunk handle) {
  if (std::byte* const block = HandleSlot::refill_fixed(handle)) return block;
  if (PrivateChunk* const chunk = private_chunk(handle)) {
    if (std::byte* const block = chunk->allocate_plain_fixed()) return block;
  }
  static constexpr Request kFixed{.flags = {}, .is_fixed = true};
  if (std::byte* const block = allocate_from_thread_cache(handle, kFixed)) return block;
  Call call{.function = "spaces_chunk_alloc_fixed", .chunk = handle};
  return allocate(call, kFixed);
}

[[gnu::noinline]] int free_block_slowly(std::byte* pointer, BlockKind kind, const char* function) {
  if (pointer == nullptr || PrivateChunk::free_plain(pointer, kind)) return 1;
  ThreadCache* const cache = ThreadCache::resume_around(pointer);
  if (cache != nullptr && cache->try_free(pointer, kind)) return 1;
  Chunk* const chunk = chunk_at(pointer);
  Call call{.function = function, .pointer = pointer};
  if (!admit(call, chunk) || !may_write(call, chunk)) return 0;
  const Block found = chunk != nullptr ? chunk->free(pointer, kind) : Block{};
  if (found.is_live(kind)) return 1;
  report_bad_pointer(call, chunk, found, Use::kFree);
  return 0;
}

// The private fast path of spaces_chunk_free. It is out of line so that the shared fast path can end in a jump to it.
[[gnu::noinline]] int free_variable(std::byte* pointer) {
  if (PrivateChunk::try_free(pointer, BlockKind::kVariable)) [[likely]] {
    return 1;
  }
  return free_block_slowly(pointer, BlockKind::kVariable, "spaces_chunk_free");
}

std::byte* resize_once(Chunk& chunk, const Block& block, Request request, bool may_stay, Fault& fault) {
  if (chunk.flags().has(SPACES_CHUNK_ZERO_INIT)) request.flags.bits |= SPACES_FLAG_ZERO_INIT;
  // The requested size is not stored, so the bytes past it are zeroed now, in case the block later grows over them.
  const std::size_t kept = std::min(block.size, request.size);
  if (const std::optional<std::size_t> size = may_stay ? chunk.resize_in_place(block, request) : std::nullopt) {
    if (request.flags.has(SPACES_FLAG_ZERO_INIT)) std::memset(block.start + kept, 0, *size - kept);
    return block.start;
  }
  if (request.flags.has(SPACES_FLAG_RESIZE_IN_PLACE)) {
    fault.set(SPACES_ERR_CANNOT_RESIZE) << "the " << block.size << "-byte block at " << block.start << " cannot";
    may_stay ? fault.message << " grow to " << request.size << " bytes" : fault.message << " have that alignment";
    fault.message << " where it is";
    return nullptr;
  }
  if (block.leased) request.flags.bits |= SPACES_FLAG_LEASED;
  const bool tries_cache = chunk.engine() == Chunk::Engine::kRegion && request.displacement == 0;
  std::byte* moved = tries_cache ? allocate_from_thread_cache(chunk.handle(), request) : nullptr;
  if (moved == nullptr) moved = allocate_once(chunk, request, fault);
  if (moved == nullptr) {
    // If the block was to shrink, it can stay where it is.
    request.flags.bits |= SPACES_FLAG_RESIZE_IN_PLACE;
    return may_stay && request.size <= block.size ? resize_once(chunk, block, request, true, fault) : nullptr;
  }
  std::memcpy(moved, block.start, kept);
  if (chunk.free_after_move(block)) return moved;
  chunk.free(moved, BlockKind::kAny);
  fault.set(SPACES_ERR_BAD_POINTER) << "the block at " << block.start
                                    << " was leased to a process that has died, and was freed during the call";
  return nullptr;
}

std::byte* reallocate(Call& call, Placement placement) {
  if (call.pointer == nullptr) {
    report_bad_argument(call, "the pointer is NULL, which names no chunk to allocate in; use spaces_chunk_alloc");
    return nullptr;
  }
  if (call.size != 0) return resize(call, placement);
  free_block_slowly(const_cast<std::byte*>(call.pointer), BlockKind::kAny, call.function);
  return nullptr;
}

std::size_t size_of(Call& call) {
  Block block;
  return chunk_of_live_block(call, block) != nullptr ? block.size : SPACES_ERROR_RET;
}

}  // namespace

std::byte* resize(Call& call, Placement placement) {
  const std::optional<Request> request = make_request(call, placement);
  while (request) {
    Chunk* const chunk = chunk_at(call.pointer);
    if (!admit(call, chunk) || !may_write(call, chunk)) break;
    const Block block = chunk != nullptr ? chunk->find(call.pointer) : Block{};
    if (block.state != Block::State::kLive) {
      report_bad_pointer(call, chunk, block, Use::kFree);
      break;
    }
    Fault fault;
    const bool may_stay = (address_bits(block.start) + placement.offset) % placement.alignment == 0;
    if (std::byte* const resized = resize_once(*chunk, block, *request, may_stay, fault)) return resized;
    call.found_in = chunk->handle();
    if (!report(call, fault) || !freeing_may_help(fault)) break;
  }
  return nullptr;
}

}  // namespace spaces::api

using namespace spaces::api;  // NOLINT(google-build-using-namespace)
using spaces::region::StateWord;

void* spaces_chunk_alloc(SpacesChunk chunk, size_t size, unsigned flags) {
  if (flags != 0) [[unlikely]] {
    return allocate_variable_slowly(chunk, size, flags);
  }
  if (std::byte* const block = ThreadCache::current().try_allocate(chunk, size)) [[likely]] {
    return block;
  }
  if (std::byte* const block = HandleSlot::try_allocate(chunk, size)) [[likely]] {
    return block;
  }
  return allocate_variable_slowly(chunk, size, 0);
}

void* spaces_chunk_alloc_fixed(SpacesChunk chunk) {
  if (std::byte* const block = HandleSlot::try_allocate_fixed(chunk)) [[likely]] {
    return block;
  }
  return allocate_fixed_slowly(chunk);
}

void* spaces_chunk_alloc_aligned(SpacesChunk chunk, size_t size, size_t alignment, unsigned flags) {
  if (std::has_single_bit(alignment)) {
    const Request request{size, std::max(alignment, kBlockAlignment), {flags}};
    if (std::byte* const block = allocate_from_thread_cache(chunk, request)) return block;
  }
  Call call{.function = __func__, .chunk = chunk, .size = size, .flags = flags, .count = alignment};
  return allocate(call, make_request(call, {alignment}));
}

void* spaces_chunk_alloc_aligned_offset(SpacesChunk chunk, size_t size, size_t alignment, size_t offset,
                                        unsigned flags) {
  Call call{.function = __func__, .chunk = chunk, .size = size, .flags = flags, .count = alignment};
  return allocate(call, make_request(call, {alignment, offset}));
}

int spaces_chunk_free(void* ptr) {
  return ThreadCache::current().free_or(as_bytes(ptr), StateWord::Form::kPlain,
                                        [ptr] { return free_variable(as_bytes(ptr)); });
}

int spaces_chunk_free_fixed(void* ptr) {
  if (PrivateChunk::try_free(as_bytes(ptr), BlockKind::kFixed)) [[likely]] {
    return 1;
  }
  return free_block_slowly(as_bytes(ptr), BlockKind::kFixed, __func__);
}

int spaces_chunk_free_aligned(void* ptr) { return free_block_slowly(as_bytes(ptr), BlockKind::kVariable, __func__); }

void* spaces_chunk_realloc(void* ptr, size_t size, unsigned flags) {
  Call call{.function = __func__, .pointer = as_bytes(ptr), .size = size, .flags = flags};
  return reallocate(call, {});
}

void* spaces_chunk_realloc_aligned(void* ptr, size_t size, size_t alignment, unsigned flags) {
  Call call{.function = __func__, .pointer = as_bytes(ptr), .size = size, .flags = flags, .count = alignment};
  return reallocate(call, {alignment});
}

void* spaces_chunk_realloc_aligned_offset(void* ptr, size_t size, size_t alignment, size_t offset, unsigned flags) {
  Call call{.function = __func__, .pointer = as_bytes(ptr), .size = size, .flags = flags, .count = alignment};
  return reallocate(call, {alignment, offset});
}

size_t spaces_chunk_ptr_size(void* ptr) {
  Call call{.function = __func__, .pointer = as_bytes(ptr)};
  return size_of(call);
}

size_t spaces_chunk_size_aligned(void* ptr) {
  Call call{.function = __func__, .pointer = as_bytes(ptr)};
  return size_of(call);
}

SpacesPointerStatus spaces_chunk_ptr_check(SpacesChunk chunk, void* ptr) {
  Call call{.function = __func__, .chunk = chunk, .pointer = as_bytes(ptr)};
  Chunk* const searched = chunk != nullptr ? chunk_of(call) : chunk_at(call.pointer);
  if (chunk == nullptr && !admit(call, searched)) return SPACES_PTR_WILD;
  // A malloc chunk also finds the blocks of other malloc chunks, which must not count here.
  if (chunk != nullptr && searched != nullptr && searched->engine() == Chunk::Engine::kMalloc &&
      chunk_at(call.pointer) != searched)
    return SPACES_PTR_WILD;
  const Block::State state = searched != nullptr ? searched->find(call.pointer).state : Block::State::kWild;
  if (state == Block::State::kLive) return SPACES_PTR_OK;
  return state == Block::State::kFree ? SPACES_PTR_FREE : SPACES_PTR_WILD;
}
