// Roots and offsets.
#include "api/entry.hpp"
#include "base/address_map.hpp"
#include "base/names.hpp"

namespace spaces::api {
namespace {

using region::Offset;
using region::Region;
using region::RegionView;
using region::RootChange;

Offset offset_in(const RegionView& region, const std::byte* pointer) {
  return pointer == nullptr ? Offset::kNull : Offset{region.tables().offset_of(pointer)};
}

void report_outside(Call& call, const RegionView& region) {
  Fault fault;
  region.describe(fault.set(SPACES_ERR_FOREIGN_POINTER) << call.pointer << " is outside the pages of ");
  report(call, fault);
}

// The end of the last page counts, as the end of an array does.
bool is_within_pages(const RegionView& region, std::size_t offset) {
  const region::Extent pages = region.tables().geometry().pages.extent;
  return offset - pages.offset <= pages.size;
}

std::byte* pointer_at(Call& call, const RegionView& region, std::size_t offset) {
  if (offset == 0) return nullptr;
  if (is_within_pages(region, offset)) return region.tables().bytes().data() + offset;
  Fault fault;
  region.describe(fault.set(SPACES_ERR_BAD_ARGUMENT) << "offset " << offset << " is outside the pages of ");
  report(call, fault);
  return nullptr;
}

bool is_root_name(Call& call, const char* name) {
  Fault fault;
  if (valid_root_name(bounded_name(name), fault)) return true;
  report(call, fault);
  return false;
}

}  // namespace
}  // namespace spaces::api

using namespace spaces::api;  // NOLINT(google-build-using-namespace)

void* spaces_chunk_get_root(SpacesChunk chunk, const char* name) {
  Call call{.function = __func__, .chunk = chunk};
  RegionView* const region = view_of(call);
  if (region == nullptr || !is_root_name(call, name)) return nullptr;
  return pointer_at(call, *region, static_cast<std::size_t>(region->root(bounded_name(name))));
}

int spaces_chunk_set_root(SpacesChunk chunk, const char* name, void* expected, void* ptr) {
  Call call{.function = __func__, .chunk = chunk, .pointer = as_bytes(ptr)};
  Region* const region = region_of(call);
  if (region == nullptr || !is_root_name(call, name)) return 0;
  if (ptr != nullptr && !region->tables().page_of(call.pointer)) {
    report_outside(call, *region);
    return 0;
  }
  Fault fault;
  const std::optional<RootChange> change = region->set_root(bounded_name(name), offset_in(*region, as_bytes(expected)),
                                                            offset_in(*region, call.pointer), fault);
  if (!change) {
    report(call, fault);
    return 0;
  }
  switch (*change) {
    case RootChange::kDone:
      return 1;
    case RootChange::kNotAsExpected:
      fault.set(SPACES_ERR_CONFLICT) << "root " << Quoted{bounded_name(name)} << " is not " << as_bytes(expected);
      record(fault);
      break;
    case RootChange::kNotLive:
      report_bad_pointer(call, region, region->find(call.pointer), Use::kLook);
      break;
    case RootChange::kTableFull:
      region->describe(fault.set(SPACES_ERR_LIMIT)
                       << "all " << region->tables().roots().size() << " roots are taken in ");
      fault.message << "; remove one, or keep a table of your own under one root";
      report(call, fault);
      break;
  }
  return 0;
}

size_t spaces_chunk_offset(SpacesChunk chunk, const void* ptr) {
  Call call{.function = __func__, .chunk = chunk, .pointer = as_bytes(ptr)};
  const RegionView* const region = view_of(call, IfLocked::kProceed);
  if (region == nullptr) return SPACES_ERROR_RET;
  const auto offset = static_cast<std::size_t>(offset_in(*region, call.pointer));
  if (ptr == nullptr || is_within_pages(*region, offset)) return offset;
  report_outside(call, *region);
  return SPACES_ERROR_RET;
}

void* spaces_chunk_at(SpacesChunk chunk, size_t offset) {
  Call call{.function = __func__, .chunk = chunk, .size = offset};
  const RegionView* const region = view_of(call, IfLocked::kProceed);
  return region != nullptr ? pointer_at(call, *region, offset) : nullptr;
}

void* spaces_chunk_base(SpacesChunk chunk) {
  Call call{.function = __func__, .chunk = chunk};
  Chunk* const found = chunk_of(call, IfLocked::kProceed);
  const RegionView* const region = found != nullptr ? RegionView::from(*found) : nullptr;
  return region != nullptr ? region->tables().bytes().data() : nullptr;
}

SpacesChunk spaces_chunk_of(const void* address) {
  if (SpacesChunk chunk = spaces::region::ThreadCache::current().handle_if_based_at(as_bytes(address))) return chunk;
  // An area's base may also be the start of another chunk's block; here the area is meant.
  Chunk* const based = address_map::starting_at(as_bytes(address));
  const Chunk* const chunk = based != nullptr ? chunk_for_pointers(based) : chunk_at(as_bytes(address));
  return chunk != nullptr ? chunk->handle() : nullptr;
}
