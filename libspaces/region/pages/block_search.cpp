#include "region/pages/block_search.hpp"

#include "region/blocks/refill.hpp"
#include "region/pages/page_lock.hpp"
#include "region/pages/slabs.hpp"
#include "region/pages/sweep.hpp"

namespace spaces::region {
namespace {

constexpr std::size_t kLargerClassesTried = 3;
constexpr std::size_t kSlabsOfPopularClass = 10;
constexpr std::size_t kRescannedPerNewSlab = 2;

SlabRequest slab_for(const Tables& tables, SizeClass size_class, const Request& request) {
  const Geometry& geometry = tables.geometry();
  // A long slab wastes less when it is full, and more while its class has only a few blocks.
  const bool is_popular = tables.header().slabs_in_use[size_class].load() >= kSlabsOfPopularClass;
  const ClassShape shape = geometry.shapes[size_class];
  const PageCount whole = geometry.pages_within(std::max<std::size_t>(request.size, 1) + geometry.page_size() - 1);
  const bool is_huge = size_class == SizeClass::kHuge;
  return {.size_class = size_class,
          .pages = is_huge ? whole : PageCount{is_popular ? shape.pages : shape.fewest_pages},
          .fewest_pages = is_huge ? whole : PageCount{shape.fewest_pages},
          .alignment = request.alignment,
          .may_grow = !request.flags.has(SPACES_FLAG_NO_GROW)};
}

}  // namespace

std::byte* BlockSearch::run() {
  for (;;) {
    mutex_was_busy_ = false;
    std::byte* const block = run_once();
    if (block != nullptr || !mutex_was_busy_) return block;
  }
}

std::byte* BlockSearch::run_once() {
  const SizeClass size_class = mapping_.tables.geometry().class_for(request_.size, request_.alignment);
  if (size_class == SizeClass::kHuge) return take_from_new_slab(size_class);

  cache_.follow_epoch();
  const std::uint64_t sequence = mapping_.tables.header().work.sequence.load();
  const bool from_anyone = mapping_.tables.is_nearly_full() || cache_.saw_mutex_stuck_at(sequence);
  if (std::byte* const block = take_free_block(size_class, from_anyone)) return block;
  if (std::byte* const block = take_from_new_slab(size_class)) return block;
  if (mutex_was_busy_) cache_.note_mutex_stuck_at(sequence);
  cache_.follow_epoch();  // making room may have given state rows back
  // The last pages may just have gone to another thread's slab of this very class.
  if (!from_anyone || mapping_.tables.header().work.sequence.load() != sequence) {
    if (std::byte* const block = take_free_block(size_class, true)) return block;
  }
  return mutex_was_busy_ ? nullptr : take_larger_block(size_class);
}

std::byte* BlockSearch::take_free_block(SizeClass size_class, bool from_anyone) {
  do {
    if (std::byte* const block = cache_.pop(size_class, live_)) return block;
    if (MarkSet::may_have_free(mapping_.tables, size_class).is_known_empty()) break;
  } while (refill(mapping_.tables, cache_, size_class, from_anyone ? SlabScope::kAllSlabs : SlabScope::kOwnSlabs));
  return nullptr;
}

std::byte* BlockSearch::take_from_new_slab(SizeClass size_class) {
  const SlabRequest slab = slab_for(mapping_.tables, size_class, request_);
  const bool may_sweep = !request_.flags.has(SPACES_FLAG_NO_COMPACT);
  const bool sweep_first = may_sweep && sweep_is_due(mapping_.tables, slab.pages);
  if (sweep_first) try_to_sweep();
  std::byte* block = try_to_make_slab(slab);
  if (block == nullptr && may_sweep && !sweep_first && try_to_sweep()) block = try_to_make_slab(slab);
  if (block != nullptr) rescan_marks(mapping_.tables, kRescannedPerNewSlab);
  return block;
}

bool BlockSearch::try_to_sweep() {
  const Swept swept = mutex_was_busy_ ? Swept::kMutexWasBusy : sweep(mapping_, Guard::Wait::kBriefly);
  mutex_was_busy_ = swept == Swept::kMutexWasBusy;
  return swept == Swept::kSome;
}

std::byte* BlockSearch::try_to_make_slab(const SlabRequest& slab) {
  if (mutex_was_busy_) return nullptr;
  refusal_ = known_refusal(mapping_.tables, slab);
  if (refusal_ != Refusal::kNone) return nullptr;
  const PageLock guard(mapping_, Guard::Wait::kBriefly);
  mutex_was_busy_ = !guard.is_held();
  if (mutex_was_busy_) return nullptr;
  const Placement placement = place(guard, slab);
  refusal_ = placement.refusal;
  if (refusal_ != Refusal::kNone) return nullptr;
  const Slab made = make_slab(guard, placement.run, slab.size_class, live_, cache_.owner());
  note_slab_made(guard, made);
  return made.blocks;
}

std::byte* BlockSearch::take_larger_block(SizeClass size_class) {
  // With too few pages for a slab of each class, any block is better than none.
  const bool has_few_pages = mapping_.tables.page_limit().value < kSizeClassCount;
  for (std::size_t tried = 0; tried < kLargerClassesTried || has_few_pages; ++tried) {
    size_class = next_class(size_class);
    if (size_class > mapping_.tables.geometry().largest_class) break;
    if ((class_size(size_class) & (request_.alignment - 1)) != 0) continue;
    if (std::byte* const block = take_free_block(size_class, true)) return block;
  }
  return nullptr;
}

}  // namespace spaces::region
