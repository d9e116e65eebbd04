#include "api/entry.hpp"

#include "base/address_map.hpp"
#include "base/handles.hpp"
#include "debug/chunk/debug_chunk.hpp"
#include "debug/heap/locked_heap.hpp"
#include "debug/stacks/unwind.hpp"
#include "heap/spans/heap_chunk.hpp"
#include "region/chunk/read_only_region.hpp"

namespace spaces::api {
namespace {

// A misuse is rare, so it is worth a backtrace. A lack of room is not.
void report_misuse(Call& call, const Fault& fault, std::byte* block = nullptr) {
  SpacesErrorInfo evidence{};
  evidence.errorAlloc = block;
  if (would_reach_users_handler()) {
    const debug::Backtrace trace = debug::backtrace_from(call.caller);
    std::ranges::transform(trace.frames(), evidence.callStack,
                           [](const std::byte* frame) { return const_cast<std::byte*>(frame); });
  }
  report(call, fault, &evidence);
}

region::RegionView* as_view(Call& call, Chunk& chunk) {
  if (region::RegionView* const view = region::RegionView::from(chunk)) return view;
  Fault fault;
  chunk.describe(fault.set(SPACES_ERR_UNSUPPORTED) << "this call is for shared, file and area chunks, not for ");
  report(call, fault);
  return nullptr;
}

[[gnu::cold, gnu::noinline]] void report_read_only(Call& call, const region::ReadOnlyRegion& reader) {
  Fault fault;
  reader.refuse_write(fault);
  call.found_in = reader.handle();
  report(call, fault);
}

}  // namespace

bool admit(Call& call, Chunk* chunk, IfLocked if_locked) {
  if (debug::DebugChunk::from(chunk) != nullptr) debug::DebugChunk::set_current_call(call);
  region::Region* const region = chunk != nullptr ? region::Region::from(*chunk) : nullptr;
  if (region == nullptr) return true;
  Fault fault;
  if (region->admit_this_process(fault) && (if_locked == IfLocked::kProceed || region->wait_until_unlocked(fault))) {
    return true;
  }
  report(call, fault);
  return false;
}

Chunk* chunk_of(Call& call, IfLocked if_locked) {
  if (Chunk* const chunk = Handles::resolve(call.chunk)) return admit(call, chunk, if_locked) ? chunk : nullptr;
  Fault fault;
  if (call.chunk == nullptr) {
    fault.set(SPACES_ERR_BAD_HANDLE) << "the chunk handle is NULL; check the call that should have made it";
  } else {
    fault.set(SPACES_ERR_BAD_HANDLE)
        << Hex{reinterpret_cast<std::uintptr_t>(call.chunk)}
        << " is not the handle of a chunk: it was destroyed, or it comes from another process";
  }
  report(call, fault);
  return nullptr;
}

bool may_write(Call& call, const Chunk* chunk) {
  if (chunk == nullptr || chunk->engine() != Chunk::Engine::kReadOnlyRegion) return true;
  report_read_only(call, static_cast<const region::ReadOnlyRegion&>(*chunk));
  return false;
}

Chunk* chunk_to_change(Call& call, IfLocked if_locked) {
  Chunk* const chunk = chunk_of(call, if_locked);
  return may_write(call, chunk) ? chunk : nullptr;
}

region::RegionView* view_of(Call& call, IfLocked if_locked) {
  Chunk* const chunk = chunk_of(call, if_locked);
  return chunk != nullptr ? as_view(call, *chunk) : nullptr;
}

region::Region* as_region(Call& call, Chunk& chunk) {
  return as_view(call, chunk) != nullptr && may_write(call, &chunk) ? region::Region::from(chunk) : nullptr;
}

region::Region* region_of(Call& call, IfLocked if_locked) {
  Chunk* const chunk = chunk_of(call, if_locked);
  return chunk != nullptr ? as_region(call, *chunk) : nullptr;
}

Chunk* chunk_for_pointers(Chunk* mapped) {
  region::Region* const region = mapped != nullptr ? region::Region::from(*mapped) : nullptr;
  return region != nullptr ? region->chunk_for_pointers() : mapped;
}

Chunk* chunk_at(const std::byte* address) {
  if (Chunk* const chunk = heap::HeapChunk::with_block_at(address)) return chunk;
  // An area chunk may lie inside a private block.
  if (Chunk* const chunk = address_map::find(address)) return chunk_for_pointers(chunk);
  if (Chunk* const chunk = debug::DebugChunk::around(address)) return chunk;
  if (Chunk* const chunk = heap::HeapChunk::around(address)) return chunk;
  return chunk_for_pointers(address_map::starting_at(address));
}

Chunk* chunk_of_live_block(Call& call, Block& block) {
  Chunk* const chunk = chunk_at(call.pointer);
  if (!admit(call, chunk)) return nullptr;
  block = chunk != nullptr ? chunk->find(call.pointer) : Block{};
  if (block.state == Block::State::kLive) {
    call.found_in = chunk->handle();
    return chunk;
  }
  report_bad_pointer(call, chunk, block, Use::kLook);
  return nullptr;
}

void report_bad_pointer(Call& call, const Chunk* chunk, const Block& found, Use use) {
  const bool is_debug = chunk != nullptr ? chunk->engine() == Chunk::Engine::kDebug
                                         : debug::contains(debug::LockedHeap::blocks(), call.pointer);
  if (is_debug && found.state != Block::State::kLive)
    return debug::DebugChunk::report_bad_pointer(call, use == Use::kFree);
  Fault fault;
  if (chunk == nullptr) {
    fault.set(SPACES_ERR_FOREIGN_POINTER) << call.pointer << " is in no chunk of this process: it comes from another "
                                          << "allocator, or its chunk was destroyed";
  } else if (found.state == Block::State::kInterior) {
    chunk->describe(fault.set(SPACES_ERR_INTERIOR_POINTER)
                    << call.pointer << " points " << call.pointer - found.start << " bytes into the middle of the "
                    << found.size << "-byte block at " << found.start << " in ");
    fault.message << "; pass the pointer that the allocation returned";
  } else if (found.is_live(BlockKind::kFixed)) {
    chunk->describe(fault.set(SPACES_ERR_FIXED_BLOCK) << "the block at " << call.pointer << " in ");
    fault.message << " is a fixed block; free it with spaces_chunk_free_fixed";
  } else if (found.is_live(BlockKind::kVariable)) {
    chunk->describe(fault.set(SPACES_ERR_NOT_FIXED_SIZE) << "the block at " << call.pointer << " in ");
    fault.message << " is not a fixed block; free it with spaces_chunk_free";
  } else if (found.state == Block::State::kFree && use == Use::kFree) {
    chunk->describe(fault.set(SPACES_ERR_DOUBLE_FREE) << "double free: the block at " << call.pointer << " in ");
    fault.message << " is already free";
  } else if (found.state == Block::State::kFree) {
    chunk->describe(fault.set(SPACES_ERR_BAD_POINTER) << "the block at " << call.pointer << " in ");
    fault.message << " has been freed";
  } else {
    chunk->describe(fault.set(SPACES_ERR_BAD_POINTER) << call.pointer << " is not the start of a block of ");
  }
  call.found_in = chunk != nullptr ? chunk->handle() : nullptr;
  report_misuse(call, fault, found.start);
}

std::size_t fixed_size_of(Call& call, const Chunk& chunk) {
  if (const std::size_t size = chunk.setting(Setting::kBlockSize)) return size;
  Fault fault;
  chunk.describe(fault.set(SPACES_ERR_NOT_FIXED_SIZE));
  fault.message << " has no fixed block size; give it one with spaces_chunk_set_block_size";
  report(call, fault);
  return 0;
}

void report_bad_argument(Call& call, std::string_view cause) {
  Fault fault;
  fault.set(SPACES_ERR_BAD_ARGUMENT) << cause;
  report_misuse(call, fault);
}

}  // namespace spaces::api
