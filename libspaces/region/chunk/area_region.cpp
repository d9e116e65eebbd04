#include "region/chunk/area_region.hpp"

#include <sys/mman.h>

#include <cstring>
#include <new>

#include "base/address_map.hpp"
#include "base/process_lock.hpp"
#include "region/format/identity.hpp"

namespace spaces::region {
namespace {

// Lays the tables out so that pages lie at multiples of their size, which makes a block as aligned as its size.
std::optional<Tables> fit_tables(std::span<std::byte> area, Fault& fault) {
  const bool wraps = address_bits(area.data()) + area.size() < area.size();
  if (const auto whole = area.data() != nullptr && area.size() >= kSmallestArea && !wraps
                             ? Geometry::for_size(area.size())
                             : std::nullopt) {
    const std::size_t lead = -address_bits(area.data()) & (whole->page_size() - 1);
    if (const std::optional<Geometry> geometry = Geometry::for_size(area.size() - lead)) {
      return Tables(area.data() + lead, *geometry);
    }
  }
  fault.set(SPACES_ERR_BAD_ARGUMENT) << "an area must be memory of " << ByteCount{kSmallestArea} << " to "
                                     << ByteCount{kMaxRegionSize} << ", and this is " << area.size() << " bytes at "
                                     << area.data();
  return std::nullopt;
}

}  // namespace

AreaRegion* AreaRegion::create(std::span<std::byte> area, ChunkFlags flags, Fault& fault) {
  const std::optional<Tables> tables = fit_tables(area, fault);
  if (!tables) return nullptr;
  const std::span<std::byte> memory = shm::map_private(sizeof(AreaRegion));
  if (memory.empty()) {
    report_no_private_memory("an area's bookkeeping", errno, fault);
    return nullptr;
  }
  const std::span<std::byte> metadata = tables->bytes({0, tables->geometry().pages.extent.offset});
  shm::zero_sparsely(metadata);
  tables->header().identity =
      new_identity(tables->geometry(), {}, {flags.bits | SPACES_CHUNK_AREA | SPACES_CHUNK_SERIALIZE});
  initialize_header(*tables, 0);

  auto* const region = new (memory.data()) AreaRegion({*tables, Backing::area()});
  region->membership().enter_as_creator(region->mapping());
  const ProcessLock lock(LockName::kAttachments);
  if (region->enter_process(fault)) return region;
  shm::unmap(memory);
  return nullptr;
}

// In a forked child's copy of the area, nobody would ever release a lock that the parent held.
void AreaRegion::prepare_for_new_process() const {
  const ProcessLock lock(LockName::kAreas);
  const pid_t holder = header().lock_mutex.holder();
  if (holder == 0 || holder == shm::this_pid()) return;
  // An area inside a shared or file chunk is not copied, so the parent really holds the lock.
  for (const Region* around = this; around != nullptr;) {
    if (around->kind() != Backing::Kind::kArea) return;
    Chunk* const outer = address_map::find(around->tables().bytes().data());
    around = outer != nullptr ? Region::from(*outer) : nullptr;
  }
  header().lock_mutex.initialize();
}

void AreaRegion::dispose() {
  leave_process();
  shm::unmap(std::as_writable_bytes(std::span(this, 1)));
}

void AreaRegion::destroy() {
  unlock_fully();
  if (flags().has(SPACES_CHUNK_VIRTUAL_LOCK)) munlock(tables().bytes().data(), tables().bytes().size());
  const ProcessLock lock(LockName::kAttachments);
  dispose_areas_within();
  dispose();
}

}  // namespace spaces::region
