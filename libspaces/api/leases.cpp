// The calls that deal with a process's death: leases, reaping, and abandoning the chunk's lock.
#include "api/entry.hpp"
#include "base/handles.hpp"

namespace spaces::api {
namespace {

bool try_set_lease(const std::byte* block, bool leased) {
  region::ThreadCache* const cache = region::ThreadCache::resume_around(block);
  return cache != nullptr && cache->try_set_lease(block, leased);
}

int set_lease(Call& call, bool leased) {
  Block block;
  Chunk* const chunk = chunk_of_live_block(call, block);
  region::Region* const region = chunk != nullptr ? as_region(call, *chunk) : nullptr;
  if (region == nullptr) return 0;
  Fault fault;
  if (region->set_lease(block, leased, fault)) return 1;
  report(call, fault);
  return 0;
}

}  // namespace
}  // namespace spaces::api

using namespace spaces::api;  // NOLINT(google-build-using-namespace)

int spaces_chunk_publish(void* ptr) {
  if (try_set_lease(as_bytes(ptr), false)) return 1;
  Call call{.function = __func__, .pointer = as_bytes(ptr)};
  return set_lease(call, false);
}

int spaces_chunk_claim(void* ptr) {
  if (try_set_lease(as_bytes(ptr), true)) return 1;
  Call call{.function = __func__, .pointer = as_bytes(ptr)};
  return set_lease(call, true);
}

size_t spaces_chunk_reap(SpacesChunk chunk) {
  Call call{.function = __func__, .chunk = chunk};
  spaces::region::Region* const region = region_of(call);
  if (region == nullptr) return SPACES_ERROR_RET;
  Fault fault;
  if (const std::optional<std::size_t> freed = region->reap(fault)) return *freed;
  report(call, fault);
  return SPACES_ERROR_RET;
}

int spaces_chunk_abandon_lock(SpacesChunk chunk) {
  Chunk* const found = Handles::resolve(chunk);
  if (auto* const region = found != nullptr ? spaces::region::Region::from(*found) : nullptr)
    region->mark_lock_abandoned();
  return spaces_chunk_unlock(chunk);
}
