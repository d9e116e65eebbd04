#include "region/chunk/region_view.hpp"

#include "region/blocks/block_ref.hpp"
#include "region/chunk/check.hpp"
#include "region/format/identity.hpp"
#include "region/pages/roots.hpp"

namespace spaces::region {

RegionView::RegionView(Engine engine, const Tables& tables, Backing::Kind kind) : Chunk(engine), tables_(tables) {
  const Identity& identity = header().identity;
  if (kind == Backing::Kind::kArea) {
    description_ << "the area chunk at " << tables.bytes().data();
  } else {
    description_ << ChunkLabel{identity.name_text(), identity.name_text().empty() ? identity.key : shm::Key::kPrivate};
  }
}

Offset RegionView::root(std::string_view name) { return find_root(tables(), name); }

Block RegionView::find(const std::byte* pointer) {
  return classify(tables(), pointer, block_containing(tables(), pointer));
}

std::optional<Block> RegionView::next_block(const std::byte* previous) {
  const std::optional<BlockRef> block = block_after(tables(), previous);
  if (!block) return std::nullopt;
  return block->describe();
}

std::size_t RegionView::footprint() { return tables().footprint(); }

SpacesChunkStats RegionView::stats() { return gather_stats(tables()); }

bool RegionView::check(Fault& fault) {
  struct FirstProblem final : ProblemSink {
    std::optional<Problem> found;

    bool take(const Problem& problem) override {
      found = problem;
      return false;
    }
  } first;

  check_tables(tables(), first);
  if (!first.found) return true;
  describe(fault.set(SPACES_ERR_CORRUPT));
  fault.message << " is corrupt at offset " << first.found->offset << ": " << first.found->what.view();
  fault.corrupt_address = tables().bytes().data() + first.found->offset;
  return false;
}

std::size_t RegionView::setting(Setting setting) const {
  switch (setting) {
    case Setting::kPageSize:
    case Setting::kGrowIncrement:
      return tables().geometry().page_size();
    case Setting::kBlockSize:
      return header().fixed_block_size.load();
    case Setting::kSmallAllocator:
      return SPACES_SMALL_V5;
    case Setting::kSmallBlockSize:
      return 0;
    case Setting::kFloor:
      return header().floor.load();
    case Setting::kCeiling:
      return header().ceiling.load();
    case Setting::kFreeBytes:
      return header().kept_bytes.load();
    case Setting::kMaxSuballoc:
      return class_size(tables().geometry().largest_class);
    case Setting::kMaxSubchunks:
    case Setting::kSerialization:
    case Setting::kPageResizing:
      break;
  }
  return 1;
}

SpacesBlockType RegionView::live_types() const { return live_types_in(tables()); }

}  // namespace spaces::region
