// The calls of a Region that tune it, fill it ahead of time, and empty it.
#include "region/blocks/block_ref.hpp"
#include "region/chunk/region.hpp"
#include "region/pages/footprint.hpp"
#include "region/pages/page_lock.hpp"
#include "region/pages/sweep.hpp"
#include "region/sync/chunk_lock.hpp"

namespace spaces::region {
namespace {

// Frees every block of the next slab, which the mutex keeps from being retired. If we die before marking the slab, the
// reap of this process marks it.
std::optional<PageIndex> empty_next_slab(const Guard& guard, PageIndex from) {
  const std::optional<Slab> slab = guard.tables().next_slab(from);
  if (!slab) return std::nullopt;
  if (slab->is_internal()) return slab->run.end();
  for (StateCell& state : slab->words) {
    const StateWord word = state.load();
    if (word.is_live()) state.replace(word, StateWord::free(slab->size_class));
  }
  mark_again(guard.tables(), slab->run.first, slab->size_class);
  return slab->run.end();
}

// Adds metadata to the footprint. It stops as soon as the rest would not fit under the ceiling, or the disk is full.
void charge_in_steps(const Mapping& mapping, Extent rest, const Wait& wait) {
  while (rest.size != 0) {
    const PageLock guard(mapping, wait);
    if (!guard.is_held()) return;
    const Extent step{rest.offset, std::min(rest.size, kBytesPerLock)};
    if (!fits_under_ceiling(guard.tables(), cost_of_metadata(guard, rest))) return;
    if (!reserve_disk_for_metadata(guard, step)) return;
    charge_metadata(guard, step);
    rest = {step.end(), rest.size - step.size};
  }
}

// Charges all the metadata that slabs of any class could need in the pages that are idle when it looks.
void charge_metadata_of_idle_pages(const Mapping& mapping, const Wait& wait) {
  const Tables& tables = mapping.tables;
  const Geometry& geometry = tables.geometry();
  const auto idle = [&](std::size_t word) {
    return tables.resident_pages().word(word) & ~tables.used_pages().word(word);
  };
  const auto not_idle = [&](std::size_t word) { return ~idle(word); };
  const auto charge = [&](const PageIndexedTable& table, std::size_t first, std::size_t end) {
    if (table.extent.size == 0) return;
    charge_in_steps(mapping, {table.extent.offset + (first << table.shift), (end - first) << table.shift}, wait);
  };
  const std::size_t pages = geometry.page_count.value;
  for (std::size_t first = 0, end = 0; (first = find_set_bit(idle, end, pages)) < pages;) {
    end = find_set_bit(not_idle, first + 1, pages);
    charge(geometry.entries, first, end);
    charge(geometry.leaf_marks, align_down(first, kBitsPerWord), align_up(end, kBitsPerWord));
    for (const PageIndexedTable& rows : geometry.rows) charge(rows, first, end);
  }
}

}  // namespace

bool Region::change(Setting setting, std::size_t value, Fault& fault) {
  if (setting == Setting::kCeiling) {
    header().ceiling.store(value);
  } else if (setting == Setting::kFloor) {
    header().floor.store(value);
  } else if (setting == Setting::kFreeBytes) {
    if (header().kept_bytes.exchange(value) > value) {
      trim(mapping_, {{}, tables().geometry().page_count}, Wait(timeout()));
    }
  } else if (setting != Setting::kBlockSize) {
    return refuse_setting(setting, fault);
  } else if (value != header().fixed_block_size.load()) {
    if ((live_types() & SPACES_BLOCK_FIXED) != 0) return refuse_block_size(fault);
    header().fixed_block_size.store(static_cast<std::uint32_t>(value));
  }
  return true;
}

// The kind does not matter, since free pages serve both fixed and variable blocks.
std::size_t Region::preallocate(std::size_t bytes, BlockKind /*kind*/, Fault& fault) {
  const Geometry& geometry = tables().geometry();
  const std::size_t before = footprint();
  const Wait wait(timeout());
  const std::size_t added =
      prefault(mapping_, before + align_up(std::min(bytes, geometry.size), geometry.page_size()), wait);
  if (wait.ran_out()) {
    report_timeout(LockKind::kAllocator, fault);
  } else if (added < bytes) {
    const bool has_pages_left = header().resident_pages.load() < geometry.page_count;
    const bool at_ceiling = has_pages_left && header().ceiling.load() != 0;
    refuse({bytes, kBlockAlignment, {}}, at_ceiling ? Refusal::kCeiling : Refusal::kFull, fault);
  }
  if (added == 0) return 0;
  charge_metadata_of_idle_pages(mapping_, wait);
  return std::max(before + added, footprint()) - before;
}

// The roots go first, so that a kill leaves no root that leads to a freed block. A kill may leave some blocks live,
// which another reset frees.
bool Region::reset(Fault& fault) {
  const Wait wait(timeout());
  client(wait);
  if (const PageLock guard(mapping_, wait); guard.is_held()) {
    for (Root& root : tables().roots()) root.target.store(Offset::kNull);
  }
  for (std::optional<PageIndex> page = PageIndex{}; page && !wait.ran_out();) {
    if (const PageLock guard(mapping_, wait); guard.is_held()) page = empty_next_slab(guard, *page);
  }
  if (wait.ran_out()) {
    report_timeout(LockKind::kAllocator, fault);
    return false;
  }
  sweep(mapping_, wait);
  trim(mapping_, {{}, tables().geometry().page_count}, wait);
  return true;
}

}  // namespace spaces::region
