#include "cli/command/chunk_copy.hpp"

#include <algorithm>

#include "inspect/slab_reader.hpp"
#include "region/chunk/chunk_copier.hpp"

namespace spaces::cli {

void copy_chunk(const inspect::ChunkView& from, const region::Mapping& to, Progress& progress,
                const inspect::ExtentVisitor& copy) {
  constexpr std::size_t kStep = 16 * base::kMiB;  // bytes of a huge block to copy between progress reports
  inspect::SlabReader reader(from);
  const region::ChunkCopier copier(from.tables(), to);
  for (std::size_t passed = 0; reader.next();) {
    const region::Slab& slab = reader.slab();
    copier.add(slab, reader.words());
    const region::Extent pages{from.tables().offset_of(slab.blocks), to.tables.geometry().bytes(slab.run.pages)};
    const bool is_empty = reader.live_blocks() == 0;
    for (std::size_t done = 0; !is_empty && done < pages.size; done += kStep) {
      progress.update(passed + done);
      for_each_stored(from, {pages.offset + done, std::min(kStep, pages.size - done)}, copy);
      if (pages.size > kStep) from.unmap_pages();
    }
    passed += pages.size;
  }
  copier.finish();
}

}  // namespace spaces::cli
