// The calls on a whole chunk of any kind.
#include <cstring>

#include "api/entry.hpp"

namespace spaces::api {
namespace {

// An entry may be uninitialised. It continues a walk only if it bears the seal that the last step gave it.
void* seal_of(SpacesChunk chunk, const void* block) {
  const std::uintptr_t mixed = reinterpret_cast<std::uintptr_t>(block) * 0x9e3779b97f4a7c15U;
  return reinterpret_cast<void*>(mixed ^ reinterpret_cast<std::uintptr_t>(chunk));
}

}  // namespace
}  // namespace spaces::api

using namespace spaces::api;  // NOLINT(google-build-using-namespace)

int spaces_chunk_destroy(SpacesChunk chunk) {
  Call call{.function = __func__, .chunk = chunk};
  Chunk* const found = chunk_of(call);
  if (found == nullptr) return 0;
  if (found->engine() == Chunk::Engine::kMalloc) {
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

size_t spaces_chunk_size(SpacesChunk chunk) {
  Call call{.function = __func__, .chunk = chunk};
  Chunk* const found = chunk_of(call);
  return found != nullptr ? found->footprint() : SPACES_ERROR_RET;
}

int spaces_chunk_stats(SpacesChunk chunk, SpacesChunkStats* stats) {
  Call call{.function = __func__, .chunk = chunk};
  Chunk* const found = chunk_of(call);
  if (found == nullptr) return 0;
  if (stats == nullptr || stats->structSize <= sizeof stats->structSize) {
    report_bad_argument(call, "pass a SpacesChunkStats whose structSize is sizeof(SpacesChunkStats)");
    return 0;
  }
  SpacesChunkStats all = found->stats();
  all.structSize = stats->structSize;
  std::memcpy(stats, &all, std::min(all.structSize, sizeof all));
  return 1;
}

SpacesChunkStatus spaces_chunk_walk(SpacesChunk chunk, SpacesChunkEntry* entry) {
  Call call{.function = __func__, .chunk = chunk};
  Chunk* const found = chunk_of(call);
  if (found == nullptr) return SPACES_CHUNK_CORRUPT_FATAL;
  if (entry == nullptr) {
    report_bad_argument(call, "the entry is NULL");
    return SPACES_CHUNK_CORRUPT_FATAL;
  }
  const bool continues = entry->reserved_chunk == chunk && entry->reserved_ptr == seal_of(chunk, entry->entry);
  const std::optional<Block> block = found->next_block(continues ? as_bytes(entry->entry) : nullptr);
  *entry = {};
  if (!block) return SPACES_CHUNK_END;
  entry->entry = block->start;
  entry->chunk = chunk;
  entry->type = block->type;
  entry->isInUse = block->state == Block::State::kLive ? 1 : 0;
  entry->size = block->size;
  entry->lockCount = found->lock_depth();
  entry->reserved_ptr = seal_of(chunk, block->start);
  entry->reserved_chunk = chunk;
  return SPACES_CHUNK_OK;
}

int spaces_chunk_check(SpacesChunk chunk) {
  Call call{.function = __func__, .chunk = chunk};
  Chunk* const found = chunk_of(call);
  if (found == nullptr) return 0;
  Fault fault;
  if (found->check(fault)) return 1;
  report(call, fault);
  return 0;
}

size_t spaces_chunk_set_ceiling(SpacesChunk chunk, size_t ceiling) {
  Call call{.function = __func__, .chunk = chunk, .size = ceiling};
  Chunk* const found = chunk_of(call);
  // SIZE_MAX bounds nothing, and would come back looking like SPACES_ERROR_RET.
  return found != nullptr ? found->set_ceiling(ceiling == SIZE_MAX ? 0 : ceiling) : SPACES_ERROR_RET;
}

size_t spaces_chunk_shrink(SpacesChunk chunk) {
  Call call{.function = __func__, .chunk = chunk};
  Chunk* const found = chunk_of(call);
  return found != nullptr ? found->shrink() : 0;
}

int spaces_chunk_lock(SpacesChunk chunk) {
  Call call{.function = __func__, .chunk = chunk};
  Chunk* const found = chunk_of(call);
  return found != nullptr ? static_cast<int>(found->lock()) : 0;
}

int spaces_chunk_unlock(SpacesChunk chunk) {
  Call call{.function = __func__, .chunk = chunk};
  Chunk* const found = chunk_of(call);
  if (found == nullptr) return SPACES_UNLOCK_FAILED;
  if (found->unlock()) return 1;
  Fault fault;
  found->describe(fault.set(SPACES_ERR_NOT_LOCKED) << "this thread does not hold the lock of ");
  report(call, fault);
  return SPACES_UNLOCK_FAILED;
}
