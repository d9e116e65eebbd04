#include "region/blocks/refill.hpp"

#include <array>

namespace spaces::region {
namespace {

// Threads that take each other's slabs run several times slower, so each may keep a few with free blocks to itself.
class StealPolicy {
 public:
  // True if the slab should be left to `owner`.
  bool spares(Owner owner) {
    if (passed_++ == 0) passed_of_ = {};
    std::uint8_t& passed = passed_of_[static_cast<std::uint32_t>(owner) * 0x9e3779b1U >> 24U];
    if (passed == kSlabsEach || passed_ > kSlabsInAll) return false;
    ++passed;
    return true;
  }

 private:
  static constexpr std::uint8_t kSlabsEach = 8;
  static constexpr std::size_t kSlabsInAll = 256;

  std::size_t passed_ = 0;
  std::array<std::uint8_t, 256> passed_of_;  // by a hash of the owner; cleared on first use, as most refills pass none
};

bool is_present(const Tables& tables, Owner owner) {
  const ClientSlot* const slot =
      tables.client(static_cast<ClientId>(static_cast<std::uint32_t>(owner) >> kOwnerThreadBits));
  return slot != nullptr && slot->state.load() == ClientState::kActive;
}

std::optional<Slab> slab_of_class(const Tables& tables, PageIndex page, SizeClass size_class) {
  const std::optional<Slab> slab = tables.slab_at(page);
  return slab && slab->size_class == size_class ? slab : std::nullopt;
}

// A slab stays marked until a scan finds nothing in it: hints own nothing, so the blocks that we leave in ours must
// remain visible to others.
bool gather_or_unmark(const Tables& tables, ThreadCache& cache, PageIndex page, SizeClass size_class) {
  std::optional<Slab> slab = slab_of_class(tables, page, size_class);
  if (!slab) {
    MarkSet::may_have_free(tables, size_class).erase(page);
    // A slab that was made meanwhile has a tag that still claims the mark, so no free would set it again.
    if (slab_of_class(tables, page, size_class)) mark_again(tables, page, size_class);
    return false;
  }
  if (!cache.gather(*slab, 0)) {
    clear_mark(tables, page, size_class, SlabTag::kMayHaveFree);
    // A free that saw the mark just before we cleared it has not set it again.
    slab = slab_of_class(tables, page, size_class);
    if (!slab || !cache.gather(*slab, 0)) return false;
    mark_again(tables, page, size_class);
  }
  set_owner(tables, page, size_class, cache.owner());
  return true;
}

}  // namespace

bool refill(const Tables& tables, ThreadCache& cache, SizeClass size_class, SlabScope scope) {
  const MarkSet marked = MarkSet::may_have_free(tables, size_class);
  const std::optional<PageIndex> lowest = marked.next({});
  if (!lowest) return false;

  const ThreadCache::Cursor cursor = cache.cursor(size_class);
  const std::optional<Slab> last = slab_of_class(tables, cursor.page, size_class);
  if (last && cursor.index < last->words.size() && tables.entry(cursor.page).tag.load().owner() == cache.owner() &&
      cache.gather(*last, cursor.index)) {
    return true;
  }

  StealPolicy policy;
  const auto try_slabs = [&](std::optional<PageIndex> page, PageIndex end) {
    for (; page && *page < end; page = marked.next(page->next())) {
      if (scope == SlabScope::kOwnSlabs && tables.descriptor(*page).size_class == size_class) {
        const Owner owner = tables.entry(*page).tag.load().owner();
        if (owner != cache.owner() && is_present(tables, owner) && policy.spares(owner)) continue;
      }
      if (gather_or_unmark(tables, cache, *page, size_class)) return true;
    }
    return false;
  };
  // Where room is short, from the lowest slab, so that the high ones drain.
  if (scope == SlabScope::kAllSlabs) return try_slabs(lowest, tables.geometry().end_page());
  // Otherwise once round, ending with the last one used: the longer a slab is left, the more it has to give.
  const PageIndex turn = cursor.page.next();
  return try_slabs(marked.next(turn), tables.geometry().end_page()) || try_slabs(lowest, turn);
}

}  // namespace spaces::region
