#include "region/format/tables.hpp"

namespace spaces::region {

std::optional<PageIndex> Tables::page_of(const std::byte* address) const {
  const std::size_t offset = offset_of(address) - geometry_.pages.extent.offset;
  if (offset >= geometry_.pages.extent.size) return std::nullopt;
  return PageIndex{static_cast<std::uint32_t>(offset >> geometry_.page_shift)};
}

PageIndex Tables::next_described_page(PageIndex page) const {
  if (page >= geometry_.end_page()) return geometry_.end_page();
  const PageIndexedTable& entries = geometry_.entries;
  const std::size_t from = entries.offset_of(page) >> geometry_.granule_shift;
  const std::size_t found =
      resident_granules().find_set(from, divide_up(entries.extent.end(), geometry_.granule_size()));
  if (found == from) return page;
  const std::size_t first = ((found << geometry_.granule_shift) - entries.extent.offset) >> entries.shift;
  return std::min(PageIndex{static_cast<std::uint32_t>(first)}, geometry_.end_page());
}

Slab Tables::shape_slab(PageRun run, SizeClass size_class) const {
  const std::size_t size = geometry_.bytes(run.pages);
  const bool is_huge = size_class == SizeClass::kHuge;
  const std::size_t block_size = is_huge ? size : class_size(size_class);
  const std::uint32_t blocks = is_huge ? 1 : static_cast<std::uint32_t>(size) / static_cast<std::uint32_t>(block_size);
  return {run, size_class, block_size, page_start(run.first), StateRow(row(run.first, size_class), blocks)};
}

std::optional<Slab> Tables::slab_at(PageIndex page) const {
  const PageDescriptor found = descriptor(page);
  if (found.kind != PageDescriptor::Kind::kFirst || found.pages == PageCount{} ||
      found.pages > geometry_.end_page() - page) {
    return std::nullopt;
  }
  if (found.size_class != SizeClass::kHuge) {
    if (found.size_class > geometry_.largest_class) return std::nullopt;
    const ClassShape shape = geometry_.shapes[found.size_class];
    if (found.pages.value != shape.pages && found.pages.value != shape.fewest_pages) return std::nullopt;
  }
  return shape_slab({page, found.pages}, found.size_class);
}

std::optional<Slab> Tables::next_slab(PageIndex page) const {
  const std::size_t entries_per_granule = geometry_.granule_size() >> geometry_.entries.shift;
  while ((page = next_described_page(page)) < geometry_.end_page()) {
    const std::size_t end =
        std::min<std::size_t>(align_up(page.value + 1, entries_per_granule), geometry_.page_count.value);
    for (; page.value < end; page = page.next()) {
      if (entry(page).descriptor.load().kind != PageDescriptor::Kind::kFirst) continue;
      if (std::optional<Slab> slab = slab_at(page)) return slab;
    }
  }
  return std::nullopt;
}

std::optional<Slab> Tables::slab_containing(PageIndex page) const {
  const PageDescriptor found = descriptor(page);
  PageIndex first = page;
  if (found.kind == PageDescriptor::Kind::kLater && found.pages_from_first <= page.value) {
    first = page - PageCount{found.pages_from_first};
  } else {
    while (first.value > 0 && used_pages().test(first.value) && descriptor(first).kind != PageDescriptor::Kind::kFirst)
      --first.value;
  }
  const std::optional<Slab> slab = slab_at(first);
  return slab && slab->run.contains(page) ? slab : std::nullopt;
}

NamespaceEntry* Tables::namespace_entry(NamespaceIndex index) const {
  if (index == NamespaceIndex::kSecond) return &header().second_namespace;
  Extension* const table = extension();
  const std::size_t place = static_cast<std::size_t>(index) - kNamespacesInHeader;
  return table != nullptr && place < table->namespaces.size() ? &table->namespaces[place] : nullptr;
}

ClientRecord* Tables::record(ClientId id) const {
  Extension* const table = extension();
  const std::size_t index = static_cast<std::size_t>(id) - 1;
  if (table == nullptr || index >= kMaxClients) return nullptr;
  const std::size_t number = index / table->first_records.size();
  RecordGroup* const group =
      number == 0 ? &table->first_records : in_pages<RecordGroup>(table->later_records[number - 1].load());
  return group != nullptr ? &(*group)[index % group->size()] : nullptr;
}

std::size_t Tables::quota_of(ClientId id) const {
  const ClientRecord* const own = record(id);
  const std::uint64_t quota = own != nullptr ? own->quota.load() : ClientRecord::kChunksQuota;
  if (quota == ClientRecord::kChunksQuota) return header().quota.load();
  return quota == ClientRecord::kNoQuota ? 0 : quota;
}

}  // namespace spaces::region
