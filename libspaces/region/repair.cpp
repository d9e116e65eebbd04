#include "region/repair.hpp"

#include "region/marks.hpp"
#include "region/placement.hpp"
#include "region/roots.hpp"
#include "region/slabs.hpp"

namespace spaces::region {
namespace {

// One cure serves making and retiring: a slab that is committed is made whole, and one that is not leaves no trace.
void settle_slab_work(const Guard& guard) {
  const Work& work = guard.header().work;
  const PageRun run{work.first_page.load(), work.pages.load()};
  const PageIndex end = guard.geometry().end_page();
  if (run.first >= end || run.pages > end - run.first) return;
  if (const std::optional<Slab> slab = guard.tables().slab_at(run.first)) {
    publish_free_words(guard, *slab);
  } else {
    erase_descriptors(guard, run);
  }
}

void rebuild_page_index(const Guard& guard) {
  const Tables& tables = guard.tables();
  PageIndex free_from;
  PageCount slab_pages;
  tables.for_each_slab([&](const Slab& slab) {
    tables.used_pages().assign(free_from.value, slab.run.first.value, false);
    tables.used_pages().assign(slab.run.first.value, slab.run.end().value, true);
    mark_again(tables, slab.run.first, slab.size_class);
    free_from = slab.run.end();
    slab_pages = slab_pages + slab.run.pages;
  });
  tables.used_pages().assign(free_from.value, guard.geometry().page_count.value, false);
  guard.header().slab_pages.store(slab_pages);
  guard.header().lowest_free_page.store({});
}

void recount_residence(const Guard& guard) {
  const Geometry& geometry = guard.geometry();
  const std::size_t pages = guard.tables().resident_pages().count(0, geometry.page_count.value);
  guard.header().resident_pages.store({static_cast<std::uint32_t>(pages)});
  guard.header().resident_granules.store(
      guard.tables().resident_granules().count(0, geometry.pages.extent.offset >> geometry.granule_shift));
}

}  // namespace

void repair(const Guard& guard) {
  Header& header = guard.header();
  if (header.work.kind.load() == Work::Kind::kSlab) settle_slab_work(guard);
  if (header.work.kind.load() == Work::Kind::kRoot) settle_root_work(guard);
  rebuild_page_index(guard);
  recount_residence(guard);
  forget_refusals(guard);
  guard.end_work();
  header.repairs.store(header.repairs.load() + 1);
}

}  // namespace spaces::region
