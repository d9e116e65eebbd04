// The calls on a whole chunk of any kind.
#include "api/entry.hpp"
#include "base/handles.hpp"
#include "debug/chunk/debug_malloc.hpp"

namespace spaces::api {
namespace {

// The caller's entry may be uninitialised. So each step of a walk leaves this checksum in it, and only an entry whose
// checksum matches continues the walk.
void* checksum_of(SpacesChunk chunk, const void* block) {
  const std::uintptr_t mixed = reinterpret_cast<std::uintptr_t>(block) * 0x9e3779b97f4a7c15U;
  return reinterpret_cast<void*>(mixed ^ reinterpret_cast<std::uintptr_t>(chunk));
}

// Finds the chunk that a call names by its handle, by one of its live blocks, or by both, which must then agree. On
// failure it reports the error and returns null.
Chunk* chunk_named_by(Call& call, IfLocked if_locked = IfLocked::kWait) {
  if (call.pointer == nullptr) return chunk_of(call, if_locked);
  if (call.chunk != nullptr && chunk_of(call) == nullptr) return nullptr;
  Block block;
  Chunk* const chunk = chunk_of_live_block(call, block);
  if (chunk == nullptr || call.chunk == nullptr || call.chunk == chunk->handle()) return chunk;
  Fault fault;
  chunk->describe(fault.set(SPACES_ERR_BAD_POINTER) << "the block at " << call.pointer << " is in another chunk, ");
  report(call, fault);
  return nullptr;
}

bool is_sound(Call& call, Chunk& chunk) {
  Fault fault;
  if (chunk.check(fault)) return true;
  report(call, fault);
  return false;
}

bool has_info(Call& call) {
  if (call.buffer == nullptr) report_bad_argument(call, "the SpacesChunkInfo is NULL");
  return call.buffer != nullptr;
}

SpacesChunkInfo info_of(const Chunk& chunk) {
  const auto narrow = [&](Setting setting) { return static_cast<unsigned>(chunk.setting(setting)); };
  return {.chunk = chunk.handle(),
          .type = chunk.live_types(),
          .blockSizeFS = narrow(Setting::kBlockSize),
          .smallBlockSize = narrow(Setting::kSmallBlockSize),
          .pageSize = narrow(Setting::kPageSize),
          .floor = chunk.setting(Setting::kFloor),
          .ceiling = chunk.setting(Setting::kCeiling),
          .flags = chunk.flags().bits,
          .errorFn = error_handler()};
}

SpacesChunkStatus enumerate_from(std::size_t slot_number, SpacesChunkInfo& info) {
  const ProcessLock lock(LockName::kTables);
  const Chunk* const chunk = Handles::first_from(lock, slot_number);
  info = chunk != nullptr ? info_of(*chunk) : SpacesChunkInfo{};
  return chunk != nullptr ? SPACES_CHUNK_OK : SPACES_CHUNK_END;
}

}  // namespace
}  // namespace spaces::api

using namespace spaces::api;  // NOLINT(google-build-using-namespace)

int spaces_chunk_destroy(SpacesChunk chunk) {
  Call call{.function = __func__, .chunk = chunk};
  Chunk* const found = chunk_of(call, IfLocked::kProceed);
  if (found == nullptr) return 0;
  if (found->engine() == Chunk::Engine::kMalloc || found == spaces::debug::malloc_chunk()) {
    report_bad_argument(call, "the default chunk has a call of its own for this: spaces_free_default_chunk");
    return 0;
  }
  found->destroy();
  return 1;
}

size_t spaces_chunk_count(SpacesChunk chunk) {
  Call call{.function = __func__, .chunk = chunk};
  Chunk* const found = chunk_of(call);
  return found != nullptr ? found->stats().liveBlocks : SPACES_ERROR_RET;
}

size_t spaces_chunk_flags(SpacesChunk chunk) {
  Call call{.function = __func__, .chunk = chunk};
  const Chunk* const found = chunk_of(call, IfLocked::kProceed);
  return found != nullptr ? found->flags().bits : SPACES_ERROR_RET;
}

size_t spaces_chunk_size(SpacesChunk chunk) {
  Call call{.function = __func__, .chunk = chunk};
  Chunk* const found = chunk_of(call);
  return found != nullptr ? found->footprint() : SPACES_ERROR_RET;
}

int spaces_chunk_stats(SpacesChunk chunk, SpacesChunkStats* stats) {
  Call call{.function = __func__, .chunk = chunk, .buffer = stats};
  Chunk* const found = chunk_of(call);
  if (found == nullptr) return 0;
  return fill_stats(call, stats, "SpacesChunkStats", [&] { return found->stats(); });
}

SpacesChunkStatus spaces_chunk_walk(SpacesChunk chunk, SpacesChunkEntry* entry) {
  Call call{.function = __func__, .chunk = chunk, .buffer = entry};
  Chunk* const found = chunk_of(call);
  if (found == nullptr) return SPACES_CHUNK_CORRUPT_FATAL;
  if (entry == nullptr) {
    report_bad_argument(call, "the entry is NULL");
    return SPACES_CHUNK_CORRUPT_FATAL;
  }
  const bool continues = entry->reserved_chunk == chunk && entry->reserved_ptr == checksum_of(chunk, entry->entry);
  const std::optional<Block> block = found->next_block(continues ? as_bytes(entry->entry) : nullptr);
  *entry = {};
  if (!block) return SPACES_CHUNK_END;
  entry->entry = block->start;
  entry->chunk = chunk;
  entry->type = block->type;
  entry->isInUse = block->state == Block::State::kLive ? 1 : 0;
  entry->size = block->size;
  entry->lockCount = found->lock_depth();
  entry->reserved_ptr = checksum_of(chunk, block->start);
  entry->reserved_chunk = chunk;
  return SPACES_CHUNK_OK;
}

int spaces_chunk_check(SpacesChunk chunk) {
  Call call{.function = __func__, .chunk = chunk};
  Chunk* const found = chunk_of(call);
  return found != nullptr && is_sound(call, *found) ? 1 : 0;
}

SpacesChunkStatus spaces_chunk_check_aligned(SpacesChunk chunk, void* ptr) {
  Call call{.function = __func__, .chunk = chunk, .pointer = as_bytes(ptr)};
  Chunk* const found = chunk_named_by(call);
  if (found == nullptr) return SPACES_CHUNK_CORRUPT;
  return is_sound(call, *found) ? SPACES_CHUNK_OK : SPACES_CHUNK_CORRUPT;
}

int spaces_chunk_info(SpacesChunk chunk, void* ptr, SpacesChunkInfo* info) {
  Call call{.function = __func__, .chunk = chunk, .pointer = as_bytes(ptr), .buffer = info};
  const Chunk* const found = has_info(call) ? chunk_named_by(call, IfLocked::kProceed) : nullptr;
  if (found == nullptr) return 0;
  *info = info_of(*found);
  return 1;
}

SpacesChunkStatus spaces_chunk_first(SpacesChunkInfo* info, int /*all_tasks*/) {
  Call call{.function = __func__, .buffer = info};
  return has_info(call) ? enumerate_from(0, *info) : SPACES_CHUNK_CORRUPT_FATAL;
}

SpacesChunkStatus spaces_chunk_next(SpacesChunkInfo* info, int /*all_tasks*/) {
  Call call{.function = __func__, .buffer = info};
  if (!has_info(call)) return SPACES_CHUNK_CORRUPT_FATAL;
  // The handle is only a place in the table, so its chunk may have been destroyed.
  return info->chunk != nullptr ? enumerate_from(Handles::slot_number(info->chunk) + 1, *info) : SPACES_CHUNK_END;
}

int spaces_chunk_reset(SpacesChunk chunk) {
  Call call{.function = __func__, .chunk = chunk};
  Chunk* const found = chunk_to_change(call);
  if (found == nullptr) return 0;
  Fault fault;
  if (found->reset(fault)) return 1;
  report(call, fault);
  return 0;
}

size_t spaces_chunk_shrink(SpacesChunk chunk) {
  Call call{.function = __func__, .chunk = chunk};
  Chunk* const found = chunk_to_change(call);
  return found != nullptr ? found->shrink() : 0;
}

int spaces_chunk_lock(SpacesChunk chunk) {
  Call call{.function = __func__, .chunk = chunk};
  Chunk* const found = chunk_to_change(call, IfLocked::kProceed);
  return found != nullptr ? static_cast<int>(found->lock()) : 0;
}

int spaces_chunk_lock_for(SpacesChunk chunk, int timeout_ms) {
  Call call{.function = __func__, .chunk = chunk};
  spaces::region::Region* const region = region_of(call, IfLocked::kProceed);
  if (region == nullptr) return 0;
  const std::chrono::milliseconds timeout(timeout_ms);
  return static_cast<int>(region->lock_for(timeout_ms >= 0 ? std::optional(timeout) : std::nullopt));
}

int spaces_chunk_unlock(SpacesChunk chunk) {
  Call call{.function = __func__, .chunk = chunk};
  Chunk* const found = chunk_to_change(call, IfLocked::kProceed);
  if (found == nullptr) return SPACES_UNLOCK_FAILED;
  if (found->unlock()) return 1;
  Fault fault;
  found->describe(fault.set(SPACES_ERR_NOT_LOCKED) << "this thread does not hold the lock of ");
  report(call, fault);
  return SPACES_UNLOCK_FAILED;
}
