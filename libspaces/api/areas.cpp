#include "api/entry.hpp"
#include "region/chunk/area_region.hpp"

namespace spaces::api {
namespace {

constexpr unsigned kAreaFlags = SPACES_CHUNK_AREA | SPACES_CHUNK_SERIALIZE | SPACES_CHUNK_VIRTUAL_LOCK |
                                SPACES_CHUNK_ZERO_INIT | SPACES_CHUNK_DEFAULT;

SpacesChunk create_area(const char* function, std::span<std::byte> area, unsigned flags) {
  Call call{.function = function, .pointer = area.data(), .size = area.size(), .flags = flags};
  Fault fault;
  if ((flags & ~kAreaFlags) != 0) {
    fault.set(SPACES_ERR_BAD_ARGUMENT) << "flags " << Hex{flags & ~kAreaFlags} << " do not apply to an area chunk";
  } else if (const region::AreaRegion* const region = region::AreaRegion::create(area, {flags}, fault)) {
    return region->handle();
  }
  report(call, fault);
  return nullptr;
}

}  // namespace
}  // namespace spaces::api

SpacesChunk spaces_chunk_create_area(void* addr, size_t size, unsigned flags) {
  return spaces::api::create_area(__func__, {spaces::api::as_bytes(addr), size}, flags);
}

SpacesChunk spaces_chunk_create_area_ex(void* addr, size_t size, unsigned flags, void* /*security*/) {
  return spaces::api::create_area(__func__, {spaces::api::as_bytes(addr), size}, flags);
}
