#include "region/blocks/refill.hpp"

#include <array>

namespace spaces::region {
namespace {

// Decides which slabs of other threads a refill may take. Threads that take each other's slabs run several times
// slower, so each may keep a few slabs with free blocks to itself.
class StealPolicy {
 public:
  // Returns true if the slab should be left to `owner`.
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
  // Indexed by a hash of the owner, and cleared on first use, since most refills pass no slab.
  std::array<std::uint8_t, 256> passed_of_;
};

bool is_present(const Tables& tables, Owner owner) {
  const ClientSlot* const slot = tables.client(client_of(owner));
  return slot != nullptr && slot->state.load() == ClientState::kActive;
}

std::optional<Slab> slab_of_class(const Tables& tables, PageIndex page, SizeClass size_class) {
  const std::optional<Slab> slab = tables.slab_at(page);
  return slab && slab->size_class == size_class ? slab : std::nullopt;
}

bool gather(const Tables& tables, ThreadCache& cache, const Slab& slab, std::uint32_t index, const QuotaMeter* quota) {
  if (quota != nullptr) return quota->gather(cache, slab, index);
  if (cache.gather(slab, index) == 0) return false;
  if (index == 0) set_owner(tables, slab.run.first, slab.size_class, cache.owner());
  return true;
}

// A slab stays marked until a scan finds nothing in it. Hints own nothing, so other threads must still be able to find
// the blocks that we hold hints to.
bool gather_or_unmark(const Tables& tables, ThreadCache& cache, PageIndex page, SizeClass size_class,
                      const QuotaMeter* quota) {
  std::optional<Slab> slab = slab_of_class(tables, page, size_class);
  if (!slab) {
    MarkSet::may_have_free(tables, size_class).erase(page);
    // A slab may have been made here meanwhile. Its tag says that it is marked, so no free would mark it again.
    if (slab_of_class(tables, page, size_class)) mark_again(tables, page, size_class);
    return false;
  }
  if (!gather(tables, cache, *slab, 0, quota)) {
    clear_mark(tables, page, size_class, SlabTag::kMayHaveFree);
    // A free that saw the mark just before we cleared it did not set it again, so the slab is scanned once more.
    slab = slab_of_class(tables, page, size_class);
    if (!slab || !gather(tables, cache, *slab, 0, quota)) return false;
    mark_again(tables, page, size_class);
  }
  return true;
}

}  // namespace

bool refill(const Tables& tables, ThreadCache& cache, SizeClass size_class, SlabScope scope, const QuotaMeter* quota) {
  const MarkSet marked = MarkSet::may_have_free(tables, size_class);
  const std::optional<PageIndex> lowest = marked.next({});
  if (!lowest) return false;

  const ThreadCache::Cursor cursor = cache.cursor(size_class);
  const std::optional<Slab> last = slab_of_class(tables, cursor.page, size_class);
  if (last && cursor.index < last->words.size() && tables.entry(cursor.page).tag.load().owner() == cache.owner() &&
      gather(tables, cache, *last, cursor.index, quota)) {
    return true;
  }

  StealPolicy policy;
  const auto try_slabs = [&](std::optional<PageIndex> page, PageIndex end) {
    for (; page && *page < end; page = marked.next(page->next())) {
      if (scope == SlabScope::kOwnSlabs && tables.descriptor(*page).size_class == size_class) {
        const Owner owner = tables.entry(*page).tag.load().owner();
        if (owner != cache.owner() && is_present(tables, owner) && policy.spares(owner)) continue;
      }
      if (gather_or_unmark(tables, cache, *page, size_class, quota)) return true;
    }
    return false;
  };
  // When room is short, the search starts at the lowest slab, so that the high ones become empty.
  if (scope == SlabScope::kAllSlabs) return try_slabs(lowest, tables.geometry().end_page());
  // Otherwise it goes round once and ends with the slab used last, since a slab that was left longer has more free
  // blocks.
  const PageIndex turn = cursor.page.next();
  return try_slabs(marked.next(turn), tables.geometry().end_page()) || try_slabs(lowest, turn);
}

}  // namespace spaces::region
