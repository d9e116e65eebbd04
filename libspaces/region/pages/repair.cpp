#include "region/pages/repair.hpp"

#include "region/blocks/marks.hpp"
#include "region/pages/extension.hpp"
#include "region/pages/placement.hpp"
#include "region/pages/roots.hpp"
#include "region/pages/slabs.hpp"

namespace spaces::region {
namespace {

// Repairs an interrupted making, retiring or resizing of a slab, all in the same way. If the slab is committed, it is
// completed, and any other page of the run becomes free. Only pages of the recorded run can have changed, so the repair
// looks at no other slab, however large the region is.
void finish_slab_work(const Guard& guard) {
  const Tables& tables = guard.tables();
  const Work& work = guard.header().work;
  const PageRun run{work.first_page.load(), work.pages.load()};
  const PageIndex end = guard.geometry().end_page();
  if (run.first >= end || run.pages > end - run.first) return;
  const std::optional<Slab> slab = tables.slab_at(run.first);
  const PageIndex end_of_slab = slab ? slab->run.end() : run.first;
  tables.used_pages().assign(run.first.value, end_of_slab.value, true);
  tables.used_pages().assign(end_of_slab.value, run.end().value, false);
  if (slab) {
    write_free_words(guard, *slab);
    mark_again(tables, run.first, slab->size_class);
  } else {
    erase_descriptors(guard, run);
  }
}

void recount(const Guard& guard) {
  const Tables& tables = guard.tables();
  const Geometry& geometry = guard.geometry();
  const auto pages_in = [&](const Bitmap& bits) {
    return PageCount{static_cast<std::uint32_t>(bits.count(0, geometry.page_count.value))};
  };
  Header& header = guard.header();
  header.slab_pages.store(pages_in(tables.used_pages()));
  header.resident_pages.store(pages_in(tables.resident_pages()));
  header.resident_granules.store(
      tables.resident_granules().count(0, geometry.pages.extent.offset >> geometry.granule_shift));
  header.lowest_free_page.store({});
}

}  // namespace

void repair(const Guard& guard) {
  Header& header = guard.header();
  if (header.work.kind.load() == Work::Kind::kSlab) finish_slab_work(guard);
  if (header.work.kind.load() == Work::Kind::kRoot) finish_root_work(guard);
  if (header.is_upgraded()) free_unlinked_table(guard);
  recount(guard);
  forget_refusals(guard);
  guard.end_work();
  header.repairs.store(header.repairs.load() + 1);
}

}  // namespace spaces::region
