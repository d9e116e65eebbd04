#include "region/pages/placement.hpp"

#include "region/pages/footprint.hpp"

namespace spaces::region {
namespace {

enum class Among : std::uint8_t { kFreePages, kIdlePages };

bool goes_high(const Geometry& geometry, SizeClass size_class) {
  constexpr std::size_t kMostPagesOfLowBlock = 16;
  return size_class == SizeClass::kHuge || class_size(size_class) > kMostPagesOfLowBlock * geometry.page_size();
}

std::optional<PageRun> find_run(const Tables& tables, const SlabRequest& request, PageCount pages, Among among) {
  const Geometry& geometry = tables.geometry();
  const auto usable = [&](std::size_t word) {
    return ~tables.used_pages().word(word) & (among == Among::kIdlePages ? tables.resident_pages().word(word) : ~0UL);
  };
  const auto unusable = [&](std::size_t word) { return ~usable(word); };
  // A page is aligned if its index plus `skew` is a multiple of `stride`.
  const std::size_t stride = std::max<std::size_t>(request.alignment >> geometry.page_shift, 1);
  const std::size_t skew = (address_bits(tables.page_start({})) >> geometry.page_shift) % stride;
  const std::size_t end = geometry.page_count.value;
  const bool high = goes_high(geometry, request.size_class);

  std::optional<PageRun> best;
  std::size_t best_length = SIZE_MAX;
  for (std::size_t from = tables.header().lowest_free_page.load().value;
       (from = find_set_bit(usable, from, end)) < end;) {
    const std::size_t lowest = align_up(from + skew, stride) - skew;
    const std::size_t to = find_set_bit(unusable, from, high ? end : std::min(end, lowest + pages.value));
    if (lowest + pages.value <= to && to - from <= best_length) {
      const std::size_t first = high ? align_down(to - pages.value + skew, stride) - skew : lowest;
      best = PageRun{{static_cast<std::uint32_t>(first)}, pages};
      best_length = to - from;
      if (!high) break;
    }
    from = to;
  }
  return best;
}

bool afford(const Guard& guard, PageRun run, SizeClass size_class) {
  // Making room can give back metadata that this very slab needs, so the cost is computed again.
  while (!fits_under_ceiling(guard.tables(), cost_of_slab(guard, run, size_class))) {
    if (!make_room(guard, cost_of_slab(guard, run, size_class), run)) return false;
  }
  return true;
}

// Giving pages back to make room costs a system call now and page faults later, so it is tried last.
enum class Effort : std::uint8_t { kUseFreeRoom, kMakeRoom };

Placement place_pages(const Guard& guard, const SlabRequest& request, PageCount pages, Effort effort) {
  const Tables& tables = guard.tables();
  const auto fits_now = [&](PageRun run) {
    const std::size_t cost = cost_of_slab(guard, run, request.size_class);
    return (request.may_grow || cost == 0) && fits_under_ceiling(tables, cost);
  };
  const std::optional<PageRun> run = find_run(tables, request, pages, Among::kFreePages);
  if (!run) return {.run = {}, .refusal = Refusal::kFull};
  // With a floor, idle pages are preferred wherever they lie, since the floor keeps them resident to be used.
  const bool prefers_idle = guard.header().floor.load() != 0 && cost_of_slab(guard, *run, request.size_class) != 0;
  if (!prefers_idle && fits_now(*run)) return {*run};

  const PageRun chosen =
      tables.idle_pages() < pages ? *run : find_run(tables, request, pages, Among::kIdlePages).value_or(*run);
  if (fits_now(chosen) || (effort == Effort::kMakeRoom && afford(guard, chosen, request.size_class))) return {chosen};
  if (request.ignores_ceiling) return {chosen};
  return {.run = {}, .refusal = request.may_grow ? Refusal::kCeiling : Refusal::kNoGrow};
}

Cell<RefusedRun>& refused_run(const Tables& tables, SizeClass size_class) {
  return tables.header().refused[static_cast<std::size_t>(tables.geometry().shapes[size_class].row)];
}

}  // namespace

Placement place(const Guard& guard, const SlabRequest& request) {
  Header& header = guard.header();
  // The ceiling is set without the mutex, so refusals are kept together with the ceiling that they were made under.
  const std::size_t ceiling = header.ceiling.load();
  if (header.refused_under_ceiling.load() != ceiling) {
    forget_refusals(guard);
    header.refused_under_ceiling.store(ceiling);
  }
  const std::size_t lowest = header.lowest_free_page.load().value;
  header.lowest_free_page.store(
      {static_cast<std::uint32_t>(guard.tables().used_pages().find_clear(lowest, guard.geometry().page_count.value))});

  Placement placement{.run = {}, .refusal = Refusal::kFull};
  if (request.fewest_pages < request.pages)
    placement = place_pages(guard, request, request.pages, Effort::kUseFreeRoom);
  if (placement.refusal != Refusal::kNone) {
    placement =
        place_pages(guard, request, request.fewest_pages, request.may_grow ? Effort::kMakeRoom : Effort::kUseFreeRoom);
  }
  if (placement.refusal == Refusal::kNone && !reserve_disk_for_slab(guard, placement.run, request.size_class)) {
    return {.run = {}, .refusal = Refusal::kDiskFull};
  }
  const bool holds_for_all =
      request.may_grow && request.alignment <= guard.geometry().page_size() && header.ceiling.load() == ceiling;
  if (placement.refusal != Refusal::kNone && holds_for_all) {
    refused_run(guard.tables(), request.size_class).store({request.fewest_pages, placement.refusal});
  }
  return placement;
}

Refusal known_refusal(const Tables& tables, const SlabRequest& request) {
  const Header& header = tables.header();
  // An odd sequence may mean that a holder made room and died before it could clear the refusals.
  if (header.refused_under_ceiling.load() != header.ceiling.load() || header.work.sequence.load() % 2 != 0) {
    return Refusal::kNone;
  }
  const RefusedRun refused = refused_run(tables, request.size_class).load();
  return request.fewest_pages >= refused.pages ? refused.why : Refusal::kNone;
}

void forget_refusals(const Guard& guard) {
  for (Cell<RefusedRun>& refused : guard.header().refused) refused.store({});
}

}  // namespace spaces::region
