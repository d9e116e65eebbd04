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

std::byte* BlockSearch::run(const Wait& wait) {
  std::byte* block = nullptr;
  const bool is_decided = wait.until([&](shm::Duration timeout) {
    wait_ = timeout == shm::Duration{} ? Wait::briefly() : Wait(timeout);
    refusal_ = Refusal::kNone;
    block = run_once();
    return block != nullptr || !wait_.ran_out() || refusal_ == Refusal::kQuota;
  });
  if (!is_decided) refusal_ = Refusal::kTimeout;
  return block;
}

std::byte* BlockSearch::run_once() {
  const SizeClass size_class = mapping_.tables.geometry().class_for(request_.size, request_.alignment);
  if (size_class == SizeClass::kHuge) {
    std::byte* const block = take_from_new_slab(size_class);
    return block == nullptr && wait_.ran_out() ? take_unretired_huge_block() : block;
  }

  cache_.follow_epoch();
  const std::uint64_t sequence = mapping_.tables.header().work.sequence.load();
  const bool from_anyone = mapping_.tables.is_nearly_full() || mapping_.stuck_before.load() == sequence + 1;
  if (std::byte* const block = take_free_block(size_class, from_anyone)) return block;
  if (refusal_ == Refusal::kQuota) return nullptr;
  if (std::byte* const block = take_from_new_slab(size_class)) return block;
  if (refusal_ == Refusal::kQuota) return nullptr;

  cache_.follow_epoch();  // making room may have given state rows back
  // The last pages may just have gone to another thread's slab of this very class.
  if (!from_anyone || mapping_.tables.header().work.sequence.load() != sequence) {
    if (std::byte* const block = take_free_block(size_class, true)) return block;
  }
  return take_larger_block(size_class);
}

std::byte* BlockSearch::refuse_for_quota() {
  refusal_ = Refusal::kQuota;
  return nullptr;
}

std::byte* BlockSearch::take_free_block(SizeClass size_class, bool from_anyone) {
  const SlabScope scope = from_anyone ? SlabScope::kAllSlabs : SlabScope::kOwnSlabs;
  for (;;) {
    if (std::byte* const block = cache_.pop(size_class, live_)) return block;
    if (MarkSet::may_have_free(mapping_.tables, size_class).is_known_empty()) return nullptr;
    if (quota_ != nullptr && !quota_->charge(class_size(size_class))) return refuse_for_quota();
    if (refill(mapping_.tables, cache_, size_class, scope, quota_)) continue;
    if (quota_ != nullptr) quota_->refund(class_size(size_class));
    return nullptr;
  }
}

std::byte* BlockSearch::take_from_new_slab(SizeClass size_class) {
  const Tables& tables = mapping_.tables;
  const SlabRequest slab = slab_for(tables, size_class, request_);
  const std::size_t size =
      size_class == SizeClass::kHuge ? tables.geometry().bytes(slab.pages) : class_size(size_class);
  if (quota_ != nullptr && !quota_->reserve(size)) return refuse_for_quota();

  const bool may_sweep = !request_.flags.has(SPACES_FLAG_NO_COMPACT);
  const bool sweep_first = may_sweep && sweep_is_due(tables, slab.pages);
  if (sweep_first) sweep(mapping_, wait_);
  std::byte* block = try_to_make_slab(slab);
  if (block == nullptr && may_sweep && !sweep_first && sweep(mapping_, wait_)) block = try_to_make_slab(slab);
  if (quota_ != nullptr) quota_->end_reservation(size, block != nullptr);
  if (block != nullptr) rescan_marks(tables, kRescannedPerNewSlab);
  return block;
}

std::byte* BlockSearch::try_to_make_slab(const SlabRequest& slab) {
  refusal_ = known_refusal(mapping_.tables, slab);
  if (refusal_ != Refusal::kNone) return nullptr;
  Slab made;
  {
    const PageLock guard(mapping_, wait_);
    if (!guard.is_held()) return nullptr;
    const Placement placement = place(guard, slab);
    refusal_ = placement.refusal;
    if (refusal_ != Refusal::kNone) return nullptr;
    // A client with a quota has paid for one block, and owns the slab only once it has paid for the rest.
    made = make_slab(guard, placement.run, slab.size_class, live_, quota_ == nullptr ? cache_.owner() : Owner::kNone);
    note_slab_made(guard, made);
  }
  if (quota_ != nullptr) quota_->note_slab(made.run.first);
  return made.blocks;
}

std::byte* BlockSearch::take_larger_block(SizeClass size_class) {
  // With too few pages for a slab of each class, or no way to make a slab, any block is better than none.
  const bool takes_any = mapping_.tables.page_limit().value < kSizeClassCount || wait_.ran_out();
  const Refusal cause = refusal_;
  for (std::size_t tried = 0; (tried < kLargerClassesTried || takes_any) && refusal_ == cause; ++tried) {
    size_class = next_class(size_class);
    if (size_class > mapping_.tables.geometry().largest_class) break;
    if ((class_size(size_class) & (request_.alignment - 1)) != 0) continue;
    if (MarkSet::may_have_free(mapping_.tables, size_class).is_known_empty()) continue;
    if (std::byte* const block = take_free_block(size_class, true)) return block;
  }
  refusal_ = cause;  // that a larger block would exceed the quota is not why the allocation fails
  return nullptr;
}

// A huge block that is freed while the mutex is stuck keeps its slab, and can be allocated again like any other block.
std::byte* BlockSearch::take_unretired_huge_block() {
  const Tables& tables = mapping_.tables;
  const auto fitting_slab = [&](PageIndex page) {
    const std::optional<Slab> slab = tables.slab_at(page);
    const bool fits = slab && slab->size_class == SizeClass::kHuge && slab->block_size >= request_.size &&
                      address_bits(slab->blocks) % request_.alignment == 0;
    return fits ? slab : std::nullopt;
  };
  const MarkSet changed = MarkSet::changed(tables);
  for (std::optional<PageIndex> page = changed.next({}); page; page = changed.next(page->next())) {
    const std::optional<Slab> seen = fitting_slab(*page);
    if (!seen || !seen->words[0].replace(StateWord::free(SizeClass::kHuge), live_)) continue;
    // The slab may have been made anew, with another length, before the block became ours.
    const std::optional<Slab> slab = fitting_slab(*page);
    if (slab && mapping_.backing.reserve_disk(tables, {tables.offset_of(slab->blocks), slab->block_size})) {
      if (quota_ == nullptr) return slab->blocks;
      // A count that this causes includes the block already, and so errs towards refusing.
      quota_->note_slab(*page);
      if (quota_->charge(slab->block_size)) return slab->blocks;
    }
    seen->words[0].replace(live_, StateWord::free(SizeClass::kHuge));
    mark_again(tables, *page, SizeClass::kHuge);
  }
  return nullptr;
}

}  // namespace spaces::region
