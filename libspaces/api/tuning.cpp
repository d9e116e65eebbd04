// A chunk's settings, and memory taken ahead of need.
#include "api/entry.hpp"

namespace spaces::api {
namespace {

// Changes a setting, and returns its previous value. Setting the value that a chunk has already succeeds on every kind
// of chunk. Reports, and returns nothing, on failure.
std::optional<std::size_t> change(Call& call, Setting setting, std::size_t value) {
  Chunk* const chunk = chunk_to_change(call);
  if (chunk == nullptr) return std::nullopt;
  const std::size_t before = chunk->setting(setting);
  Fault fault;
  if (chunk->change(setting, value, fault) || value == before) return before;
  report(call, fault);
  return std::nullopt;
}

// Implements a setter that returns the previous value. The value is capped, so that it is never mistaken for
// SPACES_ERROR_RET.
std::size_t exchange(const char* function, SpacesChunk chunk, Setting setting, std::size_t value) {
  Call call{.function = function, .chunk = chunk, .size = value};
  return change(call, setting, std::min<std::size_t>(value, SIZE_MAX - 1)).value_or(SPACES_ERROR_RET);
}

// Implements a setter that returns 1 or 0. `range_error` is the message to report, or null if the value is in range.
int set(const char* function, SpacesChunk chunk, Setting setting, std::size_t value,
        const char* range_error = nullptr) {
  Call call{.function = function, .chunk = chunk, .size = value};
  if (range_error != nullptr) report_bad_argument(call, range_error);
  return range_error == nullptr && change(call, setting, value) ? 1 : 0;
}

}  // namespace
}  // namespace spaces::api

using namespace spaces::api;  // NOLINT(google-build-using-namespace)

unsigned spaces_chunk_set_page_size(SpacesChunk chunk, unsigned size) {
  Call call{.function = __func__, .chunk = chunk, .size = size};
  return static_cast<unsigned>(change(call, Setting::kPageSize, size).value_or(0));
}

int spaces_chunk_set_block_size(SpacesChunk chunk, unsigned short size) {
  return set(__func__, chunk, Setting::kBlockSize, round_fixed_size(size), size == 0 ? "the block size is 0" : nullptr);
}

int spaces_chunk_set_small_allocator(SpacesChunk chunk, SpacesSmallAllocator alg) {
  const auto number = static_cast<std::size_t>(alg);
  return set(__func__, chunk, Setting::kSmallAllocator, number,
             number > SPACES_SMALL_V5 ? "pass SPACES_SMALL_NONE, SPACES_SMALL_V3 or SPACES_SMALL_V5" : nullptr);
}

int spaces_chunk_set_small_block_size(SpacesChunk chunk, unsigned short size) {
  return set(__func__, chunk, Setting::kSmallBlockSize, size);
}

size_t spaces_chunk_set_floor(SpacesChunk chunk, size_t floor) {
  return exchange(__func__, chunk, Setting::kFloor, floor);
}

size_t spaces_chunk_set_ceiling(SpacesChunk chunk, size_t ceiling) {
  return exchange(__func__, chunk, Setting::kCeiling, ceiling == SIZE_MAX ? 0 : ceiling);
}

size_t spaces_chunk_set_quota(SpacesChunk chunk, size_t bytes) {
  Call call{.function = __func__, .chunk = chunk, .size = bytes};
  spaces::region::Region* const region = region_of(call);
  if (region == nullptr) return SPACES_ERROR_RET;
  Fault fault;
  if (const std::optional<std::size_t> before = region->set_quota(bytes == SIZE_MAX ? 0 : bytes, fault)) return *before;
  report(call, fault);
  return SPACES_ERROR_RET;
}

size_t spaces_chunk_set_free_bytes(SpacesChunk chunk, size_t bytes) {
  return exchange(__func__, chunk, Setting::kFreeBytes, bytes);
}

size_t spaces_chunk_set_grow_increment(SpacesChunk chunk, size_t inc) {
  return exchange(__func__, chunk, Setting::kGrowIncrement, inc);
}

unsigned spaces_chunk_set_max_suballoc(SpacesChunk chunk, unsigned size) {
  return static_cast<unsigned>(exchange(__func__, chunk, Setting::kMaxSuballoc, size));
}

int spaces_chunk_set_max_subchunks(SpacesChunk chunk, unsigned count) {
  return set(__func__, chunk, Setting::kMaxSubchunks, std::max(count, 1U),
             count > kMostSubchunks ? "a chunk has at most 256 sub-chunks" : nullptr);
}

int spaces_chunk_set_serialization(SpacesChunk chunk, int enable) {
  return static_cast<int>(exchange(__func__, chunk, Setting::kSerialization, enable != 0 ? 1 : 0));
}

int spaces_chunk_set_page_resizing(SpacesChunk chunk, int enable) {
  return set(__func__, chunk, Setting::kPageResizing, enable != 0 ? 1 : 0);
}

size_t spaces_chunk_preallocate(SpacesChunk chunk, size_t bytes, SpacesBlockType type) {
  Call call{.function = __func__, .chunk = chunk, .size = bytes, .flags = type};
  Chunk* const found = chunk_to_change(call);
  if (found == nullptr) return SPACES_ERROR_RET;
  const bool is_fixed = type == SPACES_BLOCK_FIXED;
  if (!is_fixed && type != SPACES_BLOCK_VAR_FIXED && type != SPACES_BLOCK_VAR_MOVEABLE && type != SPACES_BLOCK_FREE) {
    report_bad_argument(call, "pass one SPACES_BLOCK_ type other than SPACES_BLOCK_EXTERNAL, which is never kept free");
    return SPACES_ERROR_RET;
  }
  if (is_fixed && fixed_size_of(call, *found) == 0) return SPACES_ERROR_RET;
  Fault fault;
  const std::size_t added = found->preallocate(bytes, is_fixed ? BlockKind::kFixed : BlockKind::kVariable, fault);
  if (added != 0 || fault.code == SPACES_OK) return added;
  report(call, fault);
  return SPACES_ERROR_RET;
}
