#include "heap/pages/page_map.hpp"

#include <algorithm>
#include <utility>

namespace spaces::heap {
namespace {

std::span<std::byte> registered_part(const Span& span) {
  return span.range().first(span.capacity > 1 ? span.size : kPage);
}

std::span<std::byte> without_ends(std::span<std::byte> run) {
  return run.size() > 2 * kPage ? run.subspan(kPage, run.size() - 2 * kPage) : std::span<std::byte>();
}

template <typename Entry>
void discard_whole_pages(std::span<Entry> entries) {
  auto* const start = reinterpret_cast<std::byte*>(entries.data());
  const std::size_t lead = -address_bits(start) % kPage;
  if (entries.size_bytes() >= lead + kPage) {
    system::discard({start + lead, align_down(entries.size_bytes() - lead, kPage)});
  }
}

}  // namespace

alignas(kPage) constinit std::array<Cell<PageMap::Leaf*>, kAddressSpace / PageMap::kLeafRange> PageMap::leaves_{};

template <typename Visit>
void PageMap::for_each_part(std::span<std::byte> range, Visit visit) {
  while (!range.empty()) {
    const std::size_t size = std::min(range.size(), kLeafRange - address_bits(range.data()) % kLeafRange);
    visit(*leaf_of(range.data()), page_of(range.data()), size / kPage);
    range = range.subspan(size);
  }
}

bool PageMap::add_leaf(std::size_t index) {
  static constinit bool has_protected_root = false;
  const std::span<std::byte> root = std::as_writable_bytes(std::span(leaves_));
  if (!std::exchange(has_protected_root, true)) system::make_read_only(root);

  std::span<std::byte> leaf = system::map(sizeof(Leaf), kPage, system::Use::kReservation);
  // The usual RLIMIT_MEMLOCK of 8 MiB has no room for a leaf beside a program's libraries.
  const bool locks_parts = leaf.empty();
  if (locks_parts) leaf = system::reserve_beyond_lock_limit(sizeof(Leaf));
  if (leaf.empty()) return false;
  system::set_huge_pages(leaf, false);
  if (!system::make_read_only(leaf) || !system::make_writable(leaf.subspan(offsetof(Leaf, coarse_spans))) ||
      !system::make_writable(root.subspan(align_down(index * sizeof leaves_[0], kPage), kPage))) {
    system::unmap({leaf});
    return false;
  }
  auto* const made = reinterpret_cast<Leaf*>(leaf.data());
  made->locks_parts = locks_parts;
  if (locks_parts) system::lock_pages(leaf.subspan(offsetof(Leaf, coarse_spans)));
  leaves_[index].store(made);
  return true;
}

bool PageMap::make_writable(Leaf& leaf, std::size_t first_page, std::size_t pages) {
  constexpr std::size_t kPartPages = kPartRange / kPage;
  const std::size_t first = first_page / kPartPages;
  const std::size_t count = divide_up(first_page + pages, kPartPages) - first;
  const std::uint64_t parts = ~std::uint64_t{0} >> (64 - count) << first;
  const auto open = [&](auto& entries) {
    const auto bytes = std::as_writable_bytes(std::span(entries).subspan(first * kPartPages, count * kPartPages));
    if (!system::make_writable(bytes)) return false;
    if (leaf.locks_parts) system::lock_pages(bytes);
    return true;
  };
  if ((parts & ~leaf.writable_parts) != 0 && !(open(leaf.tags) && open(leaf.spans))) return false;
  leaf.writable_parts |= parts;
  return true;
}

bool PageMap::cover(std::span<std::byte> range) {
  const std::size_t last = address_bits(&range.back()) / kLeafRange;
  if (last >= leaves_.size()) return false;
  for (std::size_t index = address_bits(range.data()) / kLeafRange; index <= last; ++index) {
    if (leaves_[index].load() == nullptr && !add_leaf(index)) return false;
  }
  bool is_covered = true;
  for_each_part(range, [&](Leaf& leaf, std::size_t first, std::size_t pages) {
    is_covered = is_covered && make_writable(leaf, first, pages);
  });
  return is_covered;
}

void PageMap::prefault(std::span<std::byte> run) {
  for_each_part(without_ends(run), [](Leaf& leaf, std::size_t first, std::size_t pages) {
    for (PageTag& tag : std::span(leaf.tags).subspan(first, pages)) tag.key.store(0);
    for (Cell<Span*>& entry : std::span(leaf.spans).subspan(first, pages)) entry.store(nullptr);
  });
}

void PageMap::discard_inside(std::span<std::byte> run) {
  for_each_part(without_ends(run), [](Leaf& leaf, std::size_t first, std::size_t pages) {
    discard_whole_pages(std::span(leaf.tags).subspan(first, pages));
    discard_whole_pages(std::span(leaf.spans).subspan(first, pages));
  });
}

Span* PageMap::span_near(const std::byte* address) {
  const Leaf* const leaf = leaf_of(address);
  if (leaf == nullptr) return nullptr;
  constexpr std::size_t kPagesPerStep = kCoarseStep / kPage;
  for (std::size_t page = page_of(address);; --page) {
    if (Span* const span = leaf->spans[page].load()) return span;
    if (page % kPagesPerStep == 0) return leaf->coarse_spans[page / kPagesPerStep].load();
  }
}

void PageMap::set_coarse_entries(std::span<std::byte> run, Span* span) {
  for (std::size_t offset = -address_bits(run.data()) % kCoarseStep; offset < run.size(); offset += kCoarseStep) {
    leaf_of(&run[offset])->coarse_spans[address_bits(&run[offset]) % kLeafRange / kCoarseStep].store(span);
  }
}

void PageMap::register_span(Span& span, OwnerKey owner) {
  if (owner == OwnerKey{} && span.size <= 2 * kPage) return;  // both of its pages are entered already
  const bool is_cacheable = owner != OwnerKey{} && is_common(span.size_class);
  const auto key = static_cast<std::uint32_t>(static_cast<std::size_t>(owner) + index_of(span.size_class));
  const auto start = static_cast<std::uint32_t>(address_bits(span.start));
  for_each_part(registered_part(span), [&](Leaf& leaf, std::size_t first, std::size_t pages) {
    for (Cell<Span*>& entry : std::span(leaf.spans).subspan(first, pages)) entry.store(&span);
    if (!is_cacheable) return;
    for (PageTag& tag : std::span(leaf.tags).subspan(first, pages)) {
      if (tag.start.get() != start) tag.start.set(start);  // others read it while a span changes heaps
      tag.key.store(key);
    }
  });
}

// The first and last page stay entered throughout, because the page pool may be reading them from a neighbouring run.
void PageMap::unregister_span(Span& span) {
  const std::span<std::byte> part = registered_part(span);
  if (tag_at(span.start)->key.load() != 0) {
    for_each_part(part, [](Leaf& leaf, std::size_t first, std::size_t pages) {
      for (PageTag& tag : std::span(leaf.tags).subspan(first, pages)) tag.key.store(0);
    });
  }
  for_each_part(without_ends(part), [](Leaf& leaf, std::size_t first, std::size_t pages) {
    for (Cell<Span*>& entry : std::span(leaf.spans).subspan(first, pages)) entry.store(nullptr);
  });
}

}  // namespace spaces::heap
