#include "region/pages/slabs.hpp"

#include "region/blocks/marks.hpp"
#include "region/format/free_lookup.hpp"
#include "region/pages/footprint.hpp"
#include "region/pages/placement.hpp"

namespace spaces::region {
namespace {

using Kind = PageDescriptor::Kind;

constexpr PageDescriptor kRetired{.kind = Kind::kRetired, .pages = {}};

void take_pages(const Guard& guard, PageRun run) {
  guard.tables().used_pages().assign(run.first.value, run.end().value, true);
  guard.header().slab_pages.store(guard.header().slab_pages.load() + run.pages);
  guard.header().grown_since_reap.store(guard.header().grown_since_reap.load() + run.pages);
}

void return_pages(const Guard& guard, PageRun run) {
  Header& header = guard.header();
  guard.tables().used_pages().assign(run.first.value, run.end().value, false);
  header.slab_pages.store(header.slab_pages.load() - run.pages);
  const PageCount grown = header.grown_since_reap.load();
  header.grown_since_reap.store(grown - std::min(grown, run.pages));
  header.lowest_free_page.store(std::min(header.lowest_free_page.load(), run.first));
  header.swept_at.store(std::min(header.swept_at.load(), header.slab_pages.load()));
  header.retired_pages.store(std::min(header.retired_pages.load() + run.pages, guard.geometry().page_count));
  forget_refusals(guard);
}

void commit(const Guard& guard, PageRun run, SizeClass size_class) {
  guard.tables().entry(run.first).descriptor.store({size_class, Kind::kFirst, 0, run.pages});
}

}  // namespace

// Only a word that is zero is written, and nobody else changes a zero. A word that is free already may be taken through
// a stale hint at any moment.
void write_free_words(const Guard& /*guard*/, const Slab& slab) {
  const StateWord free = StateWord::free(slab.size_class);
  for (StateCell& word : slab.words) {
    if (word.load() == StateWord{}) word.store(free);
  }
}

// A free trusts the FreeLookup of whatever page it is given. One that was left behind would lead it into another slab's
// row.
void erase_descriptors(const Guard& guard, PageRun run) {
  const Tables& tables = guard.tables();
  for (PageIndex page = run.first; (page = tables.next_described_page(page)) < run.end(); page = page.next()) {
    PageEntry& entry = tables.entry(page);
    entry.lookup.reciprocal.store(0);
    if (entry.descriptor.load().kind == Kind::kLater) entry.descriptor.store(kRetired);
  }
}

Slab make_slab(const Guard& guard, PageRun run, SizeClass size_class, StateWord taken, Owner owner) {
  const Tables& tables = guard.tables();
  const Slab slab = tables.shape_slab(run, size_class);
  guard.begin_slab_work(run);
  charge_slab(guard, run, size_class);
  take_pages(guard, run);
  for (std::uint16_t nth = 0; size_class != SizeClass::kHuge && nth < run.pages.value; ++nth) {
    const PageIndex page = run.first + PageCount{nth};
    ExpectedLookup(tables, slab, page).write_to(tables.entry(page).lookup);
    if (nth != 0) tables.entry(page).descriptor.store({size_class, Kind::kLater, nth, {}});
  }
  tables.entry(run.first).tag.store(SlabTag(size_class, owner, 0));
  // The commit comes before the state words, because a word that reads as free promises that its block exists.
  commit(guard, run, size_class);
  slab.words[0].store(taken);
  write_free_words(guard, slab);
  if (slab.words.size() > 1) mark_again(tables, run.first, size_class);
  guard.end_work();
  return slab;
}

bool retire_slab(const Guard& guard, const Slab& slab, StateWord expected) {
  const Tables& tables = guard.tables();
  guard.begin_slab_work(slab.run);
  for (StateCell& word : slab.words) {
    if (word.replace(expected, StateWord{})) continue;
    // Another thread has allocated a block after all, so the retirement is undone. A scan that saw our zeros may have
    // unmarked the slab.
    write_free_words(guard, slab);
    mark_again(tables, slab.run.first, slab.size_class);
    guard.end_work();
    return false;
  }
  tables.entry(slab.run.first).descriptor.store(kRetired);
  tables.entry(slab.run.first).tag.store({});
  MarkSet::changed(tables).erase(slab.run.first);
  if (slab.size_class != SizeClass::kHuge) {
    MarkSet::may_have_free(tables, slab.size_class).erase(slab.run.first);
    erase_descriptors(guard, slab.run);
  }
  return_pages(guard, slab.run);
  guard.end_work();
  return true;
}

bool resize_huge_slab(const Guard& guard, const Slab& slab, PageCount pages, bool may_grow) {
  if (pages > guard.geometry().end_page() - slab.run.first) return false;
  const PageRun resized{slab.run.first, pages};
  if (pages <= slab.run.pages) {
    guard.begin_slab_work(slab.run);
    commit(guard, resized, SizeClass::kHuge);
    return_pages(guard, {resized.end(), slab.run.pages - pages});
  } else {
    const PageRun added{slab.run.end(), pages - slab.run.pages};
    if (guard.tables().used_pages().find_set(added.first.value, added.end().value) != added.end().value) return false;
    const std::size_t cost = cost_of_slab(guard, resized, SizeClass::kHuge);
    if ((cost != 0 && !may_grow) || !make_room(guard, cost, added)) return false;
    if (!reserve_disk_for_slab(guard, resized, SizeClass::kHuge)) return false;
    guard.begin_slab_work(resized);
    charge_pages(guard, added);
    take_pages(guard, added);
    commit(guard, resized, SizeClass::kHuge);
  }
  guard.end_work();
  return true;
}

}  // namespace spaces::region
