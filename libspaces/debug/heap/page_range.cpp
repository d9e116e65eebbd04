#include "debug/heap/page_range.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <array>

#include "base/options.hpp"
#include "shm/memory.hpp"
#include "shm/small_file.hpp"

namespace spaces::debug {
namespace {

// MADV_GUARD_INSTALL and MADV_GUARD_REMOVE, which the C library's headers may lack.
constexpr int kInstallGuard = 102;
constexpr int kRemoveGuard = 103;

constexpr std::size_t kCommittedAtOnce = 64 * kPage;

// Maps the run anew. Unlike mprotect, that frees the pages and their page tables, and the result always merges with
// neighbouring inaccessible mappings.
bool protect(std::span<std::byte> run) {
  return mmap(run.data(), run.size(), PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) != MAP_FAILED;
}

}  // namespace

PageRange::PageRange(MetadataArena& arena, std::span<std::byte> range)
    : arena_(arena), range_(range), pages_(reinterpret_cast<Page*>(arena.reserve_table(count() * sizeof(Page)))) {
  most_splits();
}

// Returns how many mappings the debug heap may take: a quarter of the kernel's limit. Reading the limit can fail for a
// while, as when descriptors run out, so it is retried now and then.
std::size_t PageRange::most_splits() {
  constexpr std::size_t kUsualLimit = 65530;
  constexpr std::size_t kDecommitsPerTry = 1024;
  if (mapping_limit_ == 0 && decommits_++ % kDecommitsPerTry == 0) {
    std::array<char, 32> text;
    mapping_limit_ = shm::leading_number(shm::read_small_file("/proc/sys/vm/max_map_count", text));
  }
  return (mapping_limit_ != 0 ? mapping_limit_ : kUsualLimit) / 4;
}

void PageRange::set_slab(std::span<std::byte> run, const Slab* slab) {
  for (Page& page : pages_of(run)) page.slab = arena_.ref(slab).granules & 0x3fff'ffffU;
  high_water_ = std::max(high_water_, index_of(run.data()) + run.size() / kPage);
}

std::span<std::byte> PageRange::next_run(std::size_t size, std::size_t alignment, std::size_t lead) {
  const std::size_t wanted = size / kPage;
  const std::uintptr_t skew = address_bits(range_.data()) + lead;
  for (std::size_t first : {cursor_, std::size_t{1}}) {
    for (;;) {
      first = (align_up(skew + first * kPage, alignment) - skew) / kPage;
      if (first + wanted >= count()) break;
      std::size_t page = first;
      while (page < first + wanted && (slab_on(page) == nullptr || slab_on(page)->owner == nullptr)) ++page;
      if (page == first + wanted) {
        cursor_ = page;
        return range_.subspan(first * kPage, size);
      }
      first = index_of(slab_on(page)->run.data()) + slab_on(page)->run.size() / kPage;
    }
  }
  return {};
}

bool PageRange::commit(std::span<std::byte> run) {
  const std::size_t pages_in_reach = index_of(run.data()) + (run.size() + kCommittedAtOnce) / kPage + 1;
  if (!arena_.commit_table(std::min(pages_in_reach, count()) * sizeof(Page))) return false;
  if (std::ranges::all_of(pages_of(run), [](Page page) { return page.access == kCommitted; })) return true;
  // Small runs are many, so the free pages after one are committed and faulted in with it, which saves system calls.
  const bool is_small = run.size() < kCommittedAtOnce;
  for (std::size_t next = index_of(run.data()) + run.size() / kPage;
       run.size() < kCommittedAtOnce && next + 1 < count() && slab_on(next) == nullptr; ++next) {
    run = {run.data(), run.size() + kPage};
  }
  const std::span<Page> pages = pages_of(run);
  const auto has = [&](Access access) {
    return std::ranges::any_of(pages, [&](Page page) { return page.access == access; });
  };
  if (has(kProtected) && !heap::system::make_writable(run)) return false;
  if (has(kGuardRegion) && madvise(run.data(), run.size(), kRemoveGuard) != 0) return false;
  if (has(kUnprotected) && !shm::discard_private(run)) std::ranges::fill(run, std::byte{});
  if (is_small) madvise(run.data(), run.size(), MADV_POPULATE_WRITE);
  set_access(pages, kCommitted);
  return true;
}

void PageRange::decommit(std::span<std::byte> run) {
  const std::span<Page> pages = pages_of(run);
  if (splits_after(pages, kProtected) <= std::max(splits_, most_splits()) && protect(run)) {
    return set_access(pages, kProtected);
  }
  const bool is_guard_region =
      Options::is_on(Option::kDebugGuardRegions) && madvise(run.data(), run.size(), kInstallGuard) == 0;
  const bool is_emptied = is_guard_region || shm::discard_private(run);
  has_unprotected_pages_ = has_unprotected_pages_ || !is_guard_region;
  for (std::size_t i = 0; i < pages.size(); ++i) {
    if (pages[i].access == kProtected || pages[i].access == kGuardRegion) continue;  // a guard page
    if (!is_emptied) std::ranges::fill(run.subspan(i * kPage, kPage), std::byte{});  // the program has locked it
    pages[i].access = is_guard_region ? kGuardRegion : kUnprotected;
  }
}

std::size_t PageRange::splits_after(std::span<Page> pages, Access access) const {
  const auto split = [](Access left, Access right) { return (left == kProtected) != (right == kProtected) ? 1U : 0U; };
  const Page* const before = pages.data() - 1;
  const Page* const after = pages.data() + pages.size();
  std::size_t splits = splits_ + split(before->access, access) + split(access, after->access);
  for (const Page* page = before; page != after; ++page) splits -= split(page[0].access, page[1].access);
  return splits;
}

void PageRange::set_access(std::span<Page> pages, Access access) {
  splits_ = splits_after(pages, access);
  for (Page& page : pages) page.access = access;
}

}  // namespace spaces::debug
