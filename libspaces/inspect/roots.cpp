#include "inspect/roots.hpp"

#include <algorithm>

#include "inspect/slab_reader.hpp"
#include "region/pages/roots.hpp"

namespace spaces::inspect {

std::vector<RootSummary> read_roots(const ChunkView& view) {
  const region::Tables& tables = view.tables();
  std::vector<RootSummary> roots;
  for (const region::Root& root : tables.roots()) {
    if (const std::optional<region::RootCopy> copy = region::read_root(root)) {
      roots.push_back({std::string(copy->name.view()), static_cast<std::size_t>(copy->target), {}, {}});
    }
  }

  // One pass over the slabs serves all roots. If each root were searched back to its slab, a corrupt bitmap could make
  // every search cross the whole chunk.
  std::ranges::sort(roots, {}, &RootSummary::offset);
  auto root = roots.begin();
  for (SlabReader reader(view); root != roots.end() && reader.next();) {
    const std::size_t start = tables.offset_of(reader.slab().blocks);
    const std::size_t block_size = reader.slab().block_size;
    for (; root != roots.end() && root->offset < start + reader.words().size() * block_size; ++root) {
      if (root->offset < start) continue;
      const region::StateWord word = reader.words()[(root->offset - start) / block_size];
      if (!word.is_live()) continue;
      root->block_size = block_size;
      if (const region::ClientSlot* const slot = tables.client(word.client())) root->client = read_client(view, *slot);
    }
  }
  std::ranges::sort(roots, {}, &RootSummary::name);
  return roots;
}

}  // namespace spaces::inspect
