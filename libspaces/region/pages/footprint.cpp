#include "region/pages/footprint.hpp"

#include <array>

namespace spaces::region {
namespace {

struct Granules {
  std::size_t first;
  std::size_t end;
};

Granules granules_of(const Geometry& geometry, Extent extent) {
  const std::size_t end = divide_up(extent.end(), geometry.granule_size());
  return {std::min(std::max(extent.offset, geometry.always_resident) >> geometry.granule_shift, end), end};
}

Extent extent_of(const Geometry& geometry, Granules stretch) {
  return {stretch.first << geometry.granule_shift, (stretch.end - stretch.first) << geometry.granule_shift};
}

std::array<Extent, 3> metadata_of(const Tables& tables, PageRun run, SizeClass size_class) {
  const Geometry& geometry = tables.geometry();
  const std::size_t entries = size_class == SizeClass::kHuge ? 1 : run.pages.value;
  const std::size_t words = tables.shape_slab(run, size_class).words.size();
  const PageIndex first_of_leaf{static_cast<std::uint32_t>(align_down(run.first.value, kBitsPerWord))};
  return {{{geometry.entries.offset_of(run.first), entries * sizeof(PageEntry)},
           {geometry.leaf_marks.offset_of(first_of_leaf), kBitsPerWord << geometry.leaf_marks.shift},
           {geometry.rows_of(size_class).offset_of(run.first), words * sizeof(StateCell)}}};
}

PageCount absent_pages(const Tables& tables, PageRun run) {
  return run.pages -
         PageCount{static_cast<std::uint32_t>(tables.resident_pages().count(run.first.value, run.end().value))};
}

// Returns the pages whose part of `table` overlaps the granule at `offset`.
PageRun pages_served(const Geometry& geometry, const PageIndexedTable& table, std::size_t offset) {
  const auto page_at = [&](std::size_t at) {
    return PageIndex{static_cast<std::uint32_t>((at - table.extent.offset) >> table.shift)};
  };
  const PageIndex end = std::min(page_at(offset + geometry.granule_size() - 1).next(), geometry.end_page());
  const PageIndex first = std::min(page_at(offset), end);
  return {first, end - first};
}

bool is_needed(const Tables& tables, std::size_t granule) {
  const Geometry& geometry = tables.geometry();
  const std::size_t offset = granule << geometry.granule_shift;
  const auto holds = [&](const PageIndexedTable& table) { return offset - table.extent.offset < table.extent.size; };
  for (const PageIndexedTable* table : {&geometry.entries, &geometry.leaf_marks}) {
    if (!holds(*table)) continue;
    const PageRun run = pages_served(geometry, *table, offset);
    return tables.used_pages().find_set(run.first.value, run.end().value) != run.end().value;
  }
  for (const PageIndexedTable& table : geometry.rows) {
    if (!holds(table)) continue;
    const PageRun run = pages_served(geometry, table, offset);
    for (PageIndex page = run.first; page < run.end(); page = page.next()) {
      const std::optional<Slab> slab = tables.slab_at(page);
      if (slab && &geometry.rows_of(slab->size_class) == &table &&
          table.offset_of(page) + slab->words.size() * sizeof(StateCell) > offset) {
        return true;
      }
    }
  }
  return false;
}

// Readers, the check included, take a granule that is not resident for zeros. So any stray bytes in it are wiped as it
// comes into use. No slab has metadata here yet, so a stale hint or a late mark loses nothing.
void wipe_granules(const Guard& guard, Granules stretch) {
  const Extent extent = extent_of(guard.geometry(), stretch);
  for (auto& word : std::span(guard.tables().words_at(extent.offset), extent.size / sizeof(std::uint64_t))) {
    if (word.load() != 0) word.store(0);
  }
}

// The whole stretch is discarded, not only its resident granules: that also takes back any that a late reader touched.
std::size_t release_granules(const Guard& guard, Granules stretch) {
  const Bitmap resident = guard.tables().resident_granules();
  const std::size_t count = resident.count(stretch.first, stretch.end);
  if (count == 0) return 0;
  // Threads drop their hints, because a hint into these rows would fault them in again.
  guard.header().status.fetch_add(kEpochStep);
  if (!guard.backing().discard(guard.tables(), extent_of(guard.geometry(), stretch))) return 0;
  resident.assign(stretch.first, stretch.end, false);
  guard.header().resident_granules.store(guard.header().resident_granules.load() - count);
  return count << guard.geometry().granule_shift;
}

}  // namespace

std::size_t cost_of_metadata(const Guard& guard, Extent extent) {
  const auto [first, end] = granules_of(guard.geometry(), extent);
  return (end - first - guard.tables().resident_granules().count(first, end)) << guard.geometry().granule_shift;
}

bool reserve_disk_for_metadata(const Guard& guard, Extent extent) {
  return guard.backing().reserve_disk(guard.tables(),
                                      extent_of(guard.geometry(), granules_of(guard.geometry(), extent)));
}

void charge_metadata(const Guard& guard, Extent extent) {
  const Bitmap resident = guard.tables().resident_granules();
  const auto [from, end] = granules_of(guard.geometry(), extent);
  for (std::size_t first = from, last = 0; (first = resident.find_clear(first, end)) < end; first = last) {
    last = resident.find_set(first, end);
    // The counter rises first, because an inspector distrusts a bitmap that claims more than the counter.
    guard.header().resident_granules.store(guard.header().resident_granules.load() + last - first);
    resident.assign(first, last, true);
    wipe_granules(guard, {first, last});
  }
}

void charge_pages(const Guard& guard, PageRun run) {
  const PageCount added = absent_pages(guard.tables(), run);
  guard.tables().resident_pages().assign(run.first.value, run.end().value, true);
  guard.header().resident_pages.store(guard.header().resident_pages.load() + added);
}

void uncharge_pages(const Guard& guard, PageRun run) {
  guard.tables().resident_pages().assign(run.first.value, run.end().value, false);
  guard.header().resident_pages.store(guard.header().resident_pages.load() - run.pages);
}

std::size_t cost_of_slab(const Guard& guard, PageRun run, SizeClass size_class) {
  std::size_t cost = guard.geometry().bytes(absent_pages(guard.tables(), run));
  for (const Extent extent : metadata_of(guard.tables(), run, size_class)) cost += cost_of_metadata(guard, extent);
  return cost;
}

bool reserve_disk_for_slab(const Guard& guard, PageRun run, SizeClass size_class) {
  const Geometry& geometry = guard.geometry();
  return reserve_disk_for_metadata(guard, metadata_of(guard.tables(), run, size_class).back()) &&
         guard.backing().reserve_disk(guard.tables(), {geometry.pages.offset_of(run.first), geometry.bytes(run.pages)});
}

void charge_slab(const Guard& guard, PageRun run, SizeClass size_class) {
  for (const Extent extent : metadata_of(guard.tables(), run, size_class)) charge_metadata(guard, extent);
  charge_pages(guard, run);
}

PageCount release_pages(const Guard& guard, PageRun within, PageCount most) {
  const Tables& tables = guard.tables();
  const auto idle = [&](std::size_t word) {
    return tables.resident_pages().word(word) & ~tables.used_pages().word(word);
  };
  const auto not_idle = [&](std::size_t word) { return ~idle(word); };
  const std::size_t end = within.end().value;
  PageCount released;
  for (std::size_t first = within.first.value; released < most && (first = find_set_bit(idle, first, end)) < end;) {
    const std::size_t last = find_set_bit(not_idle, first, std::min(end, first + (most - released).value));
    const PageRun run{{static_cast<std::uint32_t>(first)}, {static_cast<std::uint32_t>(last - first)}};
    if (!guard.backing().release_pages(
            tables, {guard.geometry().pages.offset_of(run.first), guard.geometry().bytes(run.pages)})) {
      break;
    }
    uncharge_pages(guard, run);
    released = released + run.pages;
  }
  return released;
}

std::size_t release_metadata(const Guard& guard, std::size_t most) {
  if (guard.backing().kind() != Backing::Kind::kSegment) return 0;
  const Geometry& geometry = guard.geometry();
  const Bitmap resident = guard.tables().resident_granules();
  const std::size_t end = geometry.pages.extent.offset >> geometry.granule_shift;
  std::size_t stretch_start = geometry.entries.extent.offset >> geometry.granule_shift;
  std::size_t released = 0;
  std::size_t chosen = 0;
  std::size_t granule = resident.find_set(stretch_start, end);
  for (; granule < end && chosen < most; granule = resident.find_set(granule + 1, end)) {
    if (is_needed(guard.tables(), granule)) {
      released += release_granules(guard, {stretch_start, granule});
      stretch_start = granule + 1;
    } else {
      chosen += geometry.granule_size();
    }
  }
  if (granule == end) guard.header().retired_pages.store({});
  return released + release_granules(guard, {stretch_start, granule});
}

void discard_uncounted(const Guard& guard, Extent within) {
  const Tables& tables = guard.tables();
  const Geometry& geometry = guard.geometry();
  // Bit i of `counted` is for the 2^shift bytes at `origin + (i << shift)`.
  const auto discard_gaps = [&](Bitmap counted, Extent part, std::size_t origin, unsigned shift) {
    const std::size_t from = std::max(part.offset, within.offset);
    const std::size_t to = std::min(part.end(), within.end());
    if (from >= to) return;
    const std::size_t end = (to - origin) >> shift;
    for (std::size_t first = 0, last = (from - origin) >> shift; (first = counted.find_clear(last, end)) < end;) {
      last = counted.find_set(first, end);
      if (!guard.backing().release_pages(tables, {origin + (first << shift), (last - first) << shift})) return;
    }
  };
  // A file keeps disk space for all the tables before the state rows. No hint leads into a row that was never counted.
  const bool is_file = guard.backing().kind() == Backing::Kind::kFile;
  const std::size_t metadata = is_file ? geometry.rows.front().extent.offset : geometry.always_resident;
  const Extent pages = geometry.pages.extent;
  discard_gaps(tables.resident_granules(), {metadata, pages.offset - metadata}, 0, geometry.granule_shift);
  discard_gaps(tables.resident_pages(), pages, pages.offset, geometry.page_shift);
}

bool fits_under_ceiling(const Tables& tables, std::size_t cost) {
  const std::size_t ceiling = tables.header().ceiling.load();
  return ceiling == 0 || tables.footprint() + cost <= ceiling;
}

bool make_room(const Guard& guard, std::size_t cost, PageRun spared) {
  const Tables& tables = guard.tables();
  const Geometry& geometry = guard.geometry();
  const Header& header = guard.header();
  const auto pages_over = [&] {
    const std::size_t ceiling = header.ceiling.load();
    const std::size_t wanted = tables.footprint() + cost;
    return geometry.pages_within(ceiling != 0 && wanted > ceiling ? wanted - ceiling + geometry.page_size() - 1 : 0);
  };
  const PageCount spare =
      tables.idle_pages() - std::min(tables.idle_pages(), spared.pages - absent_pages(tables, spared));

  // Finding unneeded metadata means looking at every slab, so it waits until a sixteenth of them have been retired.
  constexpr std::uint32_t kShare = 16;
  if (pages_over() > spare && header.retired_pages.load().value > header.slab_pages.load().value / kShare) {
    release_metadata(guard, SIZE_MAX);
  }
  // If giving pages back cannot make enough room, they are kept, unless the footprint is already over the ceiling.
  if (pages_over() > spare && fits_under_ceiling(tables, 0)) return false;
  release_pages(guard, {spared.end(), geometry.end_page() - spared.end()}, pages_over());
  release_pages(guard, {{}, spared.first - PageIndex{}}, pages_over());
  return fits_under_ceiling(tables, cost);
}

}  // namespace spaces::region
