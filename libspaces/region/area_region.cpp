#include "region/area_region.hpp"

#include <sys/mman.h>

#include <cstring>
#include <new>

#include "base/address_map.hpp"
#include "base/process_lock.hpp"
#include "region/identity.hpp"

namespace spaces::region {
namespace {

// Pages lie at multiples of their size, so that a block is as aligned as its size.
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

// A large area is often fresh from mmap, and should not become resident before it is used.
void clear(std::span<std::byte> bytes) {
  if (bytes.size() < kMiB) {
    std::memset(bytes.data(), 0, bytes.size());
    return;
  }
  static constexpr std::array<std::byte, 256> kZeros{};
  for (std::size_t step = 0; !bytes.empty(); bytes = bytes.subspan(step)) {
    step = std::min(bytes.size(), kZeros.size());
    if (std::memcmp(bytes.data(), kZeros.data(), step) != 0) std::memset(bytes.data(), 0, step);
  }
}

}  // namespace

AreaRegion* AreaRegion::create(std::span<std::byte> area, ChunkFlags flags, Fault& fault) {
  const std::optional<Tables> tables = fit_tables(area, fault);
  if (!tables) return nullptr;
  const std::span<std::byte> memory = shm::map_private(sizeof(AreaRegion));
  if (memory.empty()) {
    fault.set(SPACES_ERR_OUT_OF_MEMORY) << "this process has no memory left for an area's bookkeeping";
    return nullptr;
  }
  const std::span<std::byte> metadata = tables->bytes({0, tables->geometry().pages.extent.offset});
  clear(metadata);
  tables->header().identity =
      new_identity(tables->geometry(), {}, {flags.bits | SPACES_CHUNK_AREA | SPACES_CHUNK_SERIALIZE});
  initialize_header(*tables, 0);

  auto* const region = new (memory.data()) AreaRegion({*tables, Backing::area()});
  const ProcessLock lock(LockName::kAttachments);
  if (region->enter_process(fault)) return region;
  shm::unmap(memory);
  return nullptr;
}

// Nothing but an area can overlap a region: the kernel keeps mappings apart.
AreaRegion* AreaRegion::find_within(const Region& region) {
  Chunk* const chunk = address_map::find_within(region.tables().bytes(), region);
  const Region* const found = chunk != nullptr ? Region::from(*chunk) : nullptr;
  return found != nullptr && found->kind() == Backing::Kind::kArea ? static_cast<AreaRegion*>(chunk) : nullptr;
}

void AreaRegion::forget_those_within(const Region& region) {
  while (AreaRegion* const stale = find_within(region)) stale->forget();
}

void AreaRegion::unlock_and_forget_those_within(const Region& region) {
  while (AreaRegion* const inner = find_within(region)) {
    inner->unlock_fully();
    inner->forget();
  }
}

void AreaRegion::drop_lock_of_parent() const {
  const ProcessLock lock(LockName::kAreas);
  const pid_t holder = header().user_mutex.holder();
  if (holder == 0 || holder == shm::this_pid()) return;
  // Inside a shared or file chunk it is no copy, and the parent's lock is real.
  for (const Region* around = this; around != nullptr;) {
    if (around->kind() != Backing::Kind::kArea) return;
    Chunk* const outer = address_map::find(around->tables().bytes().data());
    around = outer != nullptr ? Region::from(*outer) : nullptr;
  }
  header().user_mutex.initialize();
}

void AreaRegion::forget() {
  leave_process();
  shm::unmap(std::as_writable_bytes(std::span(this, 1)));
}

void AreaRegion::destroy() {
  unlock_fully();
  if (flags().has(SPACES_CHUNK_VIRTUAL_LOCK)) munlock(tables().bytes().data(), tables().bytes().size());
  const ProcessLock lock(LockName::kAttachments);
  unlock_and_forget_those_within(*this);
  forget();
}

}  // namespace spaces::region
