#include "inspect/page_map.hpp"

#include "inspect/slab_reader.hpp"

namespace spaces::inspect {
namespace {

void map_free_pages(const region::Bitmap& resident, base::PageIndex from, base::PageIndex end,
                    std::vector<PageUse>& uses) {
  for (bool idle = false; from < end; idle = !idle) {
    const base::PageIndex next{static_cast<std::uint32_t>(idle ? resident.find_clear(from.value, end.value)
                                                               : resident.find_set(from.value, end.value))};
    if (next != from) uses.push_back({{from, next - from}, idle ? PageUse::Kind::kIdle : PageUse::Kind::kUnused});
    from = next;
  }
}

}  // namespace

std::vector<PageUse> map_pages(const ChunkView& view) {
  const region::Bitmap resident = view.tables().resident_pages();
  std::vector<PageUse> uses;
  base::PageIndex mapped;
  for (SlabReader reader(view); reader.next(); mapped = reader.slab().run.end()) {
    const region::Slab& slab = reader.slab();
    map_free_pages(resident, mapped, slab.run.first, uses);
    uses.push_back({slab.run, slab.size_class == base::SizeClass::kHuge ? PageUse::Kind::kHuge : PageUse::Kind::kSlab,
                    slab.block_size, reader.words().size(), reader.live_blocks()});
  }
  map_free_pages(resident, mapped, view.tables().geometry().end_page(), uses);
  return uses;
}

}  // namespace spaces::inspect
