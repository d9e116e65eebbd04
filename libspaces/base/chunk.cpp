#include "base/chunk.hpp"

#include <array>

namespace spaces::base {

bool Chunk::refuse_setting(Setting setting, Fault& fault) const {
  static constexpr std::array kNames{
      "page size",  "block size",     "small allocator",  "small block size", "floor",         "ceiling",
      "free bytes", "grow increment", "largest suballoc", "sub-chunk count",  "serialization", "page resizing"};
  static_assert(kNames.size() == static_cast<std::size_t>(Setting::kPageResizing) + 1);
  describe(fault.set(SPACES_ERR_UNSUPPORTED) << "the " << kNames[static_cast<std::size_t>(setting)] << " of ");
  fault.message << " cannot be changed; that of a private chunk can";
  return false;
}

bool Chunk::refuse_block_size(Fault& fault) const {
  describe(fault.set(SPACES_ERR_BUSY));
  fault.message << " has live fixed blocks of " << setting(Setting::kBlockSize)
                << " bytes; free them before changing the block size";
  return false;
}

std::byte* Chunk::refuse_lease(Fault& fault) const {
  describe(fault.set(SPACES_ERR_UNSUPPORTED) << "leases are for shared chunks, not for ");
  return nullptr;
}

}  // namespace spaces::base
