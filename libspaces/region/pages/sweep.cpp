#include "region/pages/sweep.hpp"

#include <algorithm>
#include <cerrno>

#include "region/blocks/marks.hpp"
#include "region/pages/footprint.hpp"
#include "region/pages/page_lock.hpp"
#include "region/pages/placement.hpp"
#include "region/pages/slabs.hpp"

namespace spaces::region {
namespace {

constexpr std::size_t kMostSlack = 512 * kMiB;
// A shrink also retires slabs that a busy client is about to use again. It lets that client make them anew before it
// starts its system calls, in which a stop would leave the client with no slab and no way to make one.
constexpr std::chrono::milliseconds kTimeToRemakeSlabs{1};

void count_up(Cell<std::uint8_t>& count) {
  if (count.load() != UINT8_MAX) count.store(static_cast<std::uint8_t>(count.load() + 1));
}

// Returns false if the count was 0 already.
bool count_down(Cell<std::uint8_t>& count) {
  if (count.load() == 0) return false;
  count.store(static_cast<std::uint8_t>(count.load() - 1));
  return true;
}

bool retire_and_count(const Guard& guard, const Slab& slab, StateWord expected) {
  if (!retire_slab(guard, slab, expected)) return false;
  count_up(guard.header().lately_retired[slab.size_class]);
  count_down(guard.header().slabs_in_use[slab.size_class]);
  return true;
}

// Returns false only if the page starts a slab that has a live block. The page may have changed since the caller
// looked.
bool retire_if_empty(const Guard& guard, PageIndex page) {
  const Mapping& mapping = guard.mapping();
  const std::optional<Slab> slab = mapping.tables.slab_at(page);
  if (!slab) {
    MarkSet::changed(mapping.tables).erase(page);
    return true;
  }
  return !slab->words.has_live() && retire_and_count(guard, *slab, StateWord::free(slab->size_class));
}

// Takes the owner from a slab that is at most two thirds live. Frees into it then leave no hints, so it is not filled
// again while others have room.
void disown_if_sparse(const Tables& tables, const Slab& slab) {
  if (tables.entry(slab.run.first).tag.load().owner() != Owner::kNone &&
      slab.words.count_live() * 3 <= slab.words.size() * 2) {
    set_owner(tables, slab.run.first, slab.size_class, Owner::kNone);
  }
}

// Unmarks a slab that has a live block. An empty slab keeps its mark until it is retired, so that another thread which
// needs pages waits for us and does not fail.
bool may_be_empty(const Mapping& mapping, PageIndex page) {
  const std::optional<Slab> slab = mapping.tables.slab_at(page);
  if (slab && slab->words.has_live()) {
    if (mapping.tables.is_nearly_full()) disown_if_sparse(mapping.tables, *slab);
    clear_mark(mapping.tables, page, slab->size_class, SlabTag::kChanged);
    const PageDescriptor now = mapping.tables.descriptor(page);
    if (now.size_class == slab->size_class && slab->words.has_live()) return false;
    mark_again(mapping.tables, page, now.size_class == SizeClass::kNone ? slab->size_class : now.size_class);
  }
  return true;
}

// Gives back free pages of `run` until `kept` are left in the region.
std::size_t release_in_steps(const Mapping& mapping, PageRun run, PageCount kept, const Wait& wait) {
  const Tables& tables = mapping.tables;
  std::size_t released = 0;
  while (tables.idle_pages() > kept) {
    const PageLock guard(mapping, wait);
    if (!guard.is_held()) break;
    const PageCount excess = tables.idle_pages() - std::min(tables.idle_pages(), kept);
    const PageCount step = tables.geometry().pages_within(std::min(kBytesPerLock, tables.above_floor()));
    const PageCount pages = release_pages(guard, run, std::min(excess, step));
    if (pages == PageCount{}) break;
    released += tables.geometry().bytes(pages);
  }
  return released;
}

bool has_other_clients(const Mapping& mapping) {
  return std::ranges::any_of(mapping.tables.clients(), [&](const ClientSlot& slot) {
    return slot.state.load() == ClientState::kActive && mapping.tables.id_of(slot) != mapping.locker.load().client;
  });
}

// Asking the kernel needs no mutex, and discarding does.
bool may_have_uncounted_memory(const Mapping& mapping) {
  if (mapping.backing.kind() != Backing::Kind::kSegment) return true;
  return shm::resident_bytes(mapping.backing.segment()).value_or(SIZE_MAX) > mapping.tables.footprint();
}

PageCount pages_to_keep(const Tables& tables) {
  return tables.geometry().pages_within(tables.header().kept_bytes.load()) + tables.header().slack.load();
}

// Returns the first pages of a run that is about to become free, as many as the region should not keep.
PageRun surplus_of(const Tables& tables, PageRun run) {
  const PageCount idle = tables.idle_pages() + run.pages;
  const PageCount excess = idle - std::min(idle, pages_to_keep(tables));
  return {run.first, std::min({run.pages, excess, tables.geometry().pages_within(tables.above_floor())})};
}

// Makes the system call while the block is still the caller's, so that it needs no mutex. The block is leased
// meanwhile, so a reap finishes the free if the caller dies.
void give_back_leased_block(const Mapping& mapping, const Slab& slab, PageRun surplus, StateWord lease) {
  const Tables& tables = mapping.tables;
  const bool is_released = mapping.backing.release_pages(
      tables, {tables.geometry().pages.offset_of(surplus.first), tables.geometry().bytes(surplus.pages)});
  const PageLock guard(mapping, Wait::briefly());
  if (!guard.is_held()) {
    slab.words[0].replace(lease, StateWord::free(SizeClass::kHuge));
    mark_after_free(tables, slab.run.first, SizeClass::kHuge);
  } else if (retire_and_count(guard, slab, lease) && is_released) {
    uncharge_pages(guard, surplus);
  }
}

}  // namespace

bool sweep(const Mapping& mapping, const Wait& wait) {
  const MarkSet changed = MarkSet::changed(mapping.tables);
  bool retired = false;
  for (std::optional<PageIndex> page = changed.next({}); page; page = changed.next(page->next())) {
    if (!may_be_empty(mapping, *page)) continue;
    const PageLock guard(mapping, wait);
    if (!guard.is_held()) return retired;
    retired |= retire_if_empty(guard, *page);
  }
  Header& header = mapping.tables.header();
  if (header.swept_at.load() != header.slab_pages.load()) header.swept_at.store(header.slab_pages.load());
  return retired;
}

bool sweep_is_due(const Tables& tables, PageCount pages) {
  const Header& header = tables.header();
  const PageCount wanted = header.slab_pages.load() + pages;
  return wanted > header.swept_at.load() + header.slack.load() || wanted.value > tables.page_limit().value / 2;
}

void note_slab_made(const Guard& guard, const Slab& slab) {
  Header& header = guard.header();
  count_up(header.slabs_in_use[slab.size_class]);
  if (!count_down(header.lately_retired[slab.size_class])) return;
  const PageCount most = std::min(guard.geometry().pages_within(kMostSlack), {guard.tables().page_limit().value / 4});
  header.slack.store(std::min(header.slack.load() + slab.run.pages, most));
}

bool free_huge_block(const Mapping& mapping, const Slab& slab, StateWord seen, StateWord own_lease) {
  // Another process's leased block may be reaped and its pages reused at any moment, so `slab` may be out of date.
  const bool is_callers = own_lease.is_live() && (!seen.is_leased() || seen == own_lease);
  const PageRun surplus = is_callers ? surplus_of(mapping.tables, slab.run) : PageRun{};
  if (surplus.pages != PageCount{}) {
    if (!slab.words[0].replace(seen, own_lease)) return false;
    give_back_leased_block(mapping, slab, surplus, own_lease);
    return true;
  }

  if (!slab.words[0].replace(seen, StateWord::free(SizeClass::kHuge))) return false;
  mark_after_free(mapping.tables, slab.run.first, SizeClass::kHuge);
  const Wait wait = Wait::briefly();
  if (const PageLock guard(mapping, wait); guard.is_held()) retire_if_empty(guard, slab.run.first);
  if (!is_callers) trim(mapping, slab.run, wait);
  return true;
}

void trim(const Mapping& mapping, PageRun run, const Wait& wait) {
  release_in_steps(mapping, run, pages_to_keep(mapping.tables), wait);
}

std::size_t shrink(const Mapping& mapping, const Wait& wait) {
  const Tables& tables = mapping.tables;
  tables.for_each_slab([&](const Slab& slab) {
    if (slab.words.contains(StateWord::free(slab.size_class))) mark_again(tables, slab.run.first, slab.size_class);
  });
  if (sweep(mapping, wait) && has_other_clients(mapping)) shm::sleep_for(kTimeToRemakeSlabs);
  std::size_t released = release_in_steps(mapping, {{}, tables.geometry().page_count}, {}, wait);
  // Most of a large chunk is holes, which cost nothing to discard.
  const Extent all{0, tables.geometry().pages.extent.end()};
  const std::size_t stride = std::max(kBytesPerLock, std::bit_ceil(all.size) / 64);
  const bool is_needed = may_have_uncounted_memory(mapping);
  for (std::size_t offset = 0; is_needed && offset < all.size; offset += stride) {
    const PageLock guard(mapping, wait);
    if (!guard.is_held()) return released;
    discard_uncounted(guard, {offset, std::min(stride, all.size - offset)});
  }
  for (;;) {
    const PageLock guard(mapping, wait);
    if (!guard.is_held()) return released;
    const std::size_t step = release_metadata(
        guard, align_down(std::min(kBytesPerLock, tables.above_floor()), tables.geometry().granule_size()));
    released += step;
    if (step != 0) continue;
    guard.header().slack.store({});
    for (Cell<std::uint8_t>& retired : guard.header().lately_retired) retired.store(0);
    forget_refusals(guard);
    return released;
  }
}

// The pages are faulted in without the mutex. That changes no byte, so it does no harm if they are allocated meanwhile.
std::size_t prefault(const Mapping& mapping, std::size_t footprint, const Wait& wait) {
  const Tables& tables = mapping.tables;
  const Geometry& geometry = tables.geometry();
  const std::size_t end = geometry.page_count.value;
  std::size_t added = 0;
  for (PageRun run;; added += geometry.bytes(run.pages)) {
    {
      const PageLock guard(mapping, wait);
      if (!guard.is_held()) return added;
      const std::size_t ceiling = guard.header().ceiling.load();
      const std::size_t goal = ceiling == 0 ? footprint : std::min(footprint, ceiling);
      const PageCount wanted =
          geometry.pages_within(std::min(kBytesPerLock, goal - std::min(goal, tables.footprint())));
      const std::size_t first = tables.resident_pages().find_clear(0, end);
      const std::size_t last = tables.resident_pages().find_set(first, std::min(end, first + wanted.value));
      if (first == last) return added;
      run = {{static_cast<std::uint32_t>(first)}, {static_cast<std::uint32_t>(last - first)}};
      charge_pages(guard, run);
    }
    const Extent extent{geometry.pages.offset_of(run.first), geometry.bytes(run.pages)};
    if (mapping.backing.kind() == Backing::Kind::kArea) continue;
    if (mapping.backing.reserve_disk(tables, extent) && shm::populate(tables.bytes(extent))) continue;
    const int error = errno;
    if (const PageLock guard(mapping, wait); guard.is_held()) release_pages(guard, run, run.pages);
    errno = error;
    return added;
  }
}

}  // namespace spaces::region
