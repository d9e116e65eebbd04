#include "heap/pages/system.hpp"

#include <cpuid.h>
#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <optional>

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

enum class Shortage : std::uint8_t { kMemory, kAddresses, kLockedMemory };
constinit shm::Cell<Shortage> last_shortage;

constexpr int kWritable = PROT_READ | PROT_WRITE;
constexpr int kAnonymous = MAP_PRIVATE | MAP_ANONYMOUS;

int protection_for(Use use) { return use == Use::kMemory || use == Use::kTable ? kWritable : PROT_NONE; }
int flags_for(Use use) { return use == Use::kTable || use == Use::kReservation ? MAP_NORESERVE : 0; }

// Only the limits on addresses refuse an inaccessible mapping, which tells them apart without a call of getrlimit.
void note_failure_to_map(std::size_t size) {
  if (errno == EAGAIN) return last_shortage.store(Shortage::kLockedMemory);
  last_shortage.store(can_map(size, Use::kReservation) ? Shortage::kMemory : Shortage::kAddresses);
}

bool protect(std::span<std::byte> range, int protection) {
  const KeepErrno keep;
  if (mprotect(range.data(), range.size(), protection) == 0) return true;
  last_shortage.store(Shortage::kMemory);
  return false;
}

std::span<std::byte> map_trimmed(std::size_t size, std::size_t alignment, std::size_t granule, int protection,
                                 int flags) {
  const std::size_t slack = std::max(alignment, granule) - granule;
  auto* const start = static_cast<std::byte*>(mmap(nullptr, size + slack, protection, kAnonymous | flags, -1, 0));
  if (start == MAP_FAILED) {
    note_failure_to_map(size + slack);
    return {};
  }
  // The highest aligned part is kept. The kernel maps downwards, so this leaves no gap to the previous mapping.
  const std::span<std::byte> wide(start, size + slack);
  const std::size_t lead = slack - (address_bits(start + slack) & (alignment - 1));
  shm::unmap(wide.first(lead));
  shm::unmap(wide.subspan(lead + size));
  return wide.subspan(lead, size);
}

// Whether the processor has AMD's instruction INVLPGB. The answer is kept, since asking is slow in a virtual machine.
bool has_broadcast_tlb_flush() {
  constexpr unsigned kLeaf = 0x8000'0008;
  constexpr unsigned kBitInEbx = 1U << 3U;
  static constinit std::optional<bool> answer;
  if (!answer) {
    std::array<unsigned, 4> words{};
    answer = __get_cpuid(kLeaf, words.data(), &words[1], &words[2], &words[3]) != 0 && (words[1] & kBitInEbx) != 0;
  }
  return *answer;
}

// Spins for about 100 microseconds on a processor with INVLPGB. It reads no clock, since a sandbox may forbid even
// rdtsc.
void wait_for_store_buffers() {
  constexpr int kPauses = 6000;
  for (int pause = 0; pause < kPauses; ++pause) __builtin_ia32_pause();
}

}  // namespace

std::span<std::byte> map(std::size_t size, std::size_t alignment, Use use) {
  const KeepErrno keep;
  const std::span<std::byte> range = map_trimmed(size, alignment, kPage, protection_for(use), flags_for(use));
  if (use == Use::kTable && !range.empty()) madvise(range.data(), range.size(), MADV_NOHUGEPAGE);
  return range;
}

// After mlockall(MCL_FUTURE) every new mapping is locked, but one that has been unlocked stays so as it grows.
std::span<std::byte> reserve_beyond_lock_limit(std::size_t size) {
  if (last_shortage.load() != Shortage::kLockedMemory) return {};
  const KeepErrno keep;
  const std::span<std::byte> seed = map(kPage, kPage, Use::kReservation);
  if (seed.empty()) return {};
  unlock_pages(seed);
  auto* const start = static_cast<std::byte*>(mremap(seed.data(), kPage, size, MREMAP_MAYMOVE));
  if (start != MAP_FAILED) return {start, size};
  shm::unmap(seed);
  return {};
}

// This bypasses the C library's mmap, in which a sanitizer would prepare its own memory for the whole range.
bool can_map(std::size_t size, Use use) {
  const KeepErrno keep;
  const long start = syscall(SYS_mmap, 0L, size, long{protection_for(use)}, long{kAnonymous | flags_for(use)}, -1L, 0L);
  return start != -1 && syscall(SYS_munmap, start, size) == 0;
}

bool make_writable(std::span<std::byte> range) { return protect(range, kWritable); }

bool make_read_only(std::span<std::byte> range) { return protect(range, PROT_READ); }

std::string_view last_refusal() {
  switch (last_shortage.load()) {
    case Shortage::kAddresses:
      return "the process has no more addresses; see RLIMIT_AS (ulimit -v) and vm.max_map_count";
    case Shortage::kLockedMemory:
      return "after mlockall, the process may lock no more memory; raise RLIMIT_MEMLOCK (ulimit -l)";
    case Shortage::kMemory:
      break;
  }
  return "the system has no more memory for this process; see RLIMIT_DATA (ulimit -d) and vm.overcommit_memory";
}

bool has_special_source() { return current_source.load() != Source::kKernel || Options::get(Option::kHugePages) == 2; }

Mapping map_special(std::size_t size, std::size_t alignment) {
  const KeepErrno keep;
  const Source source = current_source.load();
  if (source == Source::kKernel) {
    const std::span<std::byte> range =
        map_trimmed(align_up(size, kHugePage), alignment, kHugePage, kWritable, MAP_HUGETLB);
    if (!range.empty()) return {range, Source::kReservedHugePages};
    return {map(size, alignment, Use::kMemory)};
  }
  const SpacesMapper& mapper = mappers[static_cast<std::size_t>(source)];
  auto* const start = static_cast<std::byte*>(mapper.map(size, alignment, mapper.context));
  last_shortage.store(Shortage::kMemory);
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

bool decommit(std::span<std::byte> range) {
  const KeepErrno keep;
  return mmap(range.data(), range.size(), PROT_NONE, kAnonymous | MAP_NORESERVE | MAP_FIXED, -1, 0) != MAP_FAILED;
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
  const std::size_t kept = make_writable(wide.subspan(size)) ? size : 0;
  shm::unmap(wide.subspan(kept));
  return wide.first(kept);
}

bool move(std::span<std::byte> from, std::span<std::byte> to) {
  const KeepErrno keep;
  return mremap(from.data(), from.size(), to.size(), MREMAP_MAYMOVE | MREMAP_FIXED, to.data()) != MAP_FAILED;
}

void set_huge_pages(std::span<std::byte> range, bool wanted) {
  const KeepErrno keep;
  madvise(range.data(), range.size(), wanted ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
}

// The kernel compares the word with 0, and is then asked to wake and to move none of its waiters.
bool is_written(const std::byte* address) {
  const KeepErrno keep;
  return syscall(SYS_futex, address, FUTEX_CMP_REQUEUE_PRIVATE, 0, 0L, address, 0) != 0 && errno == EAGAIN;
}

// A sandbox may forbid membarrier. Taking write access from a dirty page also makes the kernel interrupt each processor
// that runs one of the threads, unless the processor can flush the others' TLBs by itself. There the call also waits
// far longer than a store can stay in a processor's store buffer.
bool fence_all_threads() {
  alignas(kPage) static constinit std::array<std::byte, kPage> page{};
  if (!make_writable(page)) return false;
  *static_cast<volatile std::byte*>(page.data()) = std::byte{1};
  if (!make_read_only(page)) return false;
  if (has_broadcast_tlb_flush()) wait_for_store_buffers();
  return true;
}

// This makes the system call itself, because the sanitizers' mlock does nothing.
bool lock_pages(std::span<std::byte> range) {
  const KeepErrno keep;
  return syscall(SYS_mlock, range.data(), range.size()) == 0;
}

void unlock_pages(std::span<std::byte> range) {
  const KeepErrno keep;
  syscall(SYS_munlock, range.data(), range.size());
}

bool addresses_are_scarce() { return !can_map(1024 * kGiB, Use::kReservation); }

}  // namespace spaces::heap::system
