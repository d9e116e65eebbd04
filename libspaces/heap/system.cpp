#include "heap/system.hpp"

#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "base/options.hpp"
#include "shm/cell.hpp"
#include "shm/memory.hpp"

namespace spaces::heap::system {
namespace {

constexpr std::size_t kFirstMapper = 2;

// Indexed by Source. An entry never changes, since its mappings may outlive its use.
constinit std::array<SpacesMapper, 256> mappers{};
constinit std::size_t mappers_end = kFirstMapper;
constinit shm::Cell<Source> current_source;

std::span<std::byte> map_trimmed(std::size_t size, std::size_t alignment, std::size_t granule, int flags) {
  const std::size_t slack = std::max(alignment, granule) - granule;
  auto* const start = static_cast<std::byte*>(
      mmap(nullptr, size + slack, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0));
  if (start == MAP_FAILED) return {};
  // As high as it will go: the kernel maps downwards, so this leaves no gap to the mapping before.
  const std::span<std::byte> wide(start, size + slack);
  const std::size_t lead = slack - (address_bits(start + slack) & (alignment - 1));
  shm::unmap(wide.first(lead));
  shm::unmap(wide.subspan(lead + size));
  return wide.subspan(lead, size);
}

// Not through the C library, whose open and read are cancellation points, and which a preloaded library may wrap in
// code that calls malloc.
bool overcommit_is_off() {
  char mode = 0;
  const long file = syscall(SYS_open, "/proc/sys/vm/overcommit_memory", 0);
  if (file < 0) return false;
  syscall(SYS_read, file, &mode, 1);
  syscall(SYS_close, file);
  return mode == '2';
}

bool is_limited(int resource) {
  rlimit limit{};
  return getrlimit(resource, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY;
}

}  // namespace

std::span<std::byte> map(std::size_t size, std::size_t alignment, Use use) {
  const KeepErrno keep;
  const std::span<std::byte> range = map_trimmed(size, alignment, kPage, use == Use::kMemory ? 0 : MAP_NORESERVE);
  if (use == Use::kTable && !range.empty()) madvise(range.data(), range.size(), MADV_NOHUGEPAGE);
  return range;
}

bool has_special_source() { return current_source.load() != Source::kKernel || Options::get(Option::kHugePages) == 2; }

Mapping map_special(std::size_t size, std::size_t alignment) {
  const KeepErrno keep;
  const Source source = current_source.load();
  if (source == Source::kKernel) {
    const std::span<std::byte> range = map_trimmed(align_up(size, kHugePage), alignment, kHugePage, MAP_HUGETLB);
    if (!range.empty()) return {range, Source::kReservedHugePages};
    return {map(size, alignment, Use::kMemory)};
  }
  const SpacesMapper& mapper = mappers[static_cast<std::size_t>(source)];
  auto* const start = static_cast<std::byte*>(mapper.map(size, alignment, mapper.context));
  if (start == nullptr) return {};
  if (address_bits(start) % alignment == 0) return {{start, size}, source};
  mapper.unmap(start, size, mapper.context);
  return {};
}

bool set_mapper(const SpacesMapper* mapper) {
  std::size_t index = 0;
  if (mapper != nullptr) {
    const auto is_same = [&](const SpacesMapper& known) {
      return known.map == mapper->map && known.unmap == mapper->unmap && known.context == mapper->context;
    };
    for (index = kFirstMapper; index < mappers_end && !is_same(mappers[index]);) ++index;
    if (index == mappers.size()) return false;
    if (index == mappers_end) mappers[mappers_end++] = *mapper;
  }
  current_source.store(static_cast<Source>(index));
  return true;
}

bool unmap(const Mapping& mapping) {
  const KeepErrno keep;
  const auto index = static_cast<std::size_t>(mapping.source);
  if (index < kFirstMapper) return munmap(mapping.range.data(), mapping.range.size()) == 0;
  mappers[index].unmap(mapping.range.data(), mapping.range.size(), mappers[index].context);
  return true;
}

bool discard(std::span<std::byte> range) {
  const KeepErrno keep;
  return shm::discard_private(range);
}

Resize resize_in_place(std::span<std::byte> range, std::size_t size) {
  const KeepErrno keep;
  if (mremap(range.data(), range.size(), size, 0) != MAP_FAILED) return Resize::kDone;
  return errno == ENOMEM ? Resize::kNoRoom : Resize::kRefused;
}

// The kernel may count the growth against the limits while the target is still mapped.
std::span<std::byte> map_target(std::span<std::byte> from, std::size_t size) {
  const KeepErrno keep;
  const std::span<std::byte> wide = map(size + (size - from.size()), kHugePage, Use::kReservation);
  if (wide.empty()) return {};
  shm::unmap(wide.subspan(size));
  return wide.first(size);
}

bool move(std::span<std::byte> from, std::span<std::byte> to) {
  const KeepErrno keep;
  return mremap(from.data(), from.size(), to.size(), MREMAP_MAYMOVE | MREMAP_FIXED, to.data()) != MAP_FAILED;
}

void set_huge_pages(std::span<std::byte> range, bool wanted) {
  const KeepErrno keep;
  madvise(range.data(), range.size(), wanted ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
}

std::size_t resident_size(std::span<std::byte> range) {
  const KeepErrno keep;
  std::array<unsigned char, kLargestSample / kPage> pages{};
  mincore(range.data(), range.size(), pages.data());
  return kPage *
         static_cast<std::size_t>(std::ranges::count_if(pages, [](unsigned char page) { return page % 2 != 0; }));
}

// The sanitizers' mlock does nothing.
bool pin(std::span<std::byte> range) {
  const KeepErrno keep;
  return syscall(SYS_mlock, range.data(), range.size()) == 0;
}

void unpin(std::span<std::byte> range) {
  const KeepErrno keep;
  syscall(SYS_munlock, range.data(), range.size());
}

bool addresses_are_scarce() {
  const KeepErrno keep;
  return is_limited(RLIMIT_AS) || is_limited(RLIMIT_DATA) || overcommit_is_off();
}

}  // namespace spaces::heap::system
