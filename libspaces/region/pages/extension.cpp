#include "region/pages/extension.hpp"

#include <cstring>

#include "region/blocks/marks.hpp"
#include "region/format/identity.hpp"
#include "region/pages/placement.hpp"
#include "region/pages/slabs.hpp"

namespace spaces::region {
namespace {

constexpr StateWord kTableWord = StateWord::live(ClientId::kLibraryTables, false);

// The work record names the slab until the caller has linked it and released the mutex, which is how a repair finds it.
template <typename Table>
Table* allocate_table(const Guard& guard) {
  const Geometry& geometry = guard.geometry();
  const PageCount pages{static_cast<std::uint32_t>(divide_up(sizeof(Table), geometry.page_size()))};
  const Placement placement =
      place(guard, {.size_class = SizeClass::kHuge, .pages = pages, .fewest_pages = pages, .ignores_ceiling = true});
  if (placement.refusal != Refusal::kNone) return nullptr;
  std::byte* const block = make_slab(guard, placement.run, SizeClass::kHuge, kTableWord, Owner::kNone).blocks;
  std::memset(block, 0, sizeof(Table));
  return reinterpret_cast<Table*>(block);
}

template <typename Table>
Offset offset_of_table(const Tables& tables, const Table* table) {
  return Offset{tables.offset_of(reinterpret_cast<const std::byte*>(table))};
}

// Returns the first link for which `matches` is true, given its target and the size of the table that it names.
template <typename Matches>
const Cell<Offset>* find_link(const Tables& tables, Matches matches) {
  if (matches(tables.header().extension.load(), sizeof(Extension))) return &tables.header().extension;
  if (tables.extension() == nullptr) return nullptr;
  for (const Cell<Offset>& link : tables.extension()->later_records) {
    if (matches(link.load(), sizeof(RecordGroup))) return &link;
  }
  return nullptr;
}

}  // namespace

Extension* ensure_extension(const Guard& guard) {
  if (Extension* const existing = guard.tables().extension()) return existing;
  auto* const extension = version_of(guard.header()) != kFirstFormat ? allocate_table<Extension>(guard) : nullptr;
  if (extension == nullptr) return nullptr;
  for (NamespaceEntry& entry : extension->namespaces) {
    for (shm::RobustMutex& mutex : entry.mutexes) mutex.initialize();
  }
  guard.header().extension.store(offset_of_table(guard.tables(), extension));
  return extension;
}

ClientRecord* ensure_record(const Guard& guard, ClientId client) {
  const Tables& tables = guard.tables();
  Extension* const extension = tables.client(client) != nullptr ? ensure_extension(guard) : nullptr;
  if (extension == nullptr) return nullptr;
  if (const auto* const group = tables.record(client) == nullptr ? allocate_table<RecordGroup>(guard) : nullptr) {
    const std::size_t number = (static_cast<std::size_t>(client) - 1) / group->size();
    extension->later_records[number - 1].store(offset_of_table(tables, group));
  }
  return tables.record(client);
}

void free_unlinked_table(const Guard& guard) {
  const Tables& tables = guard.tables();
  const PageIndex page = guard.header().work.first_page.load();
  const std::optional<Slab> slab = page < guard.geometry().end_page() ? tables.slab_at(page) : std::nullopt;
  if (!slab || slab->size_class != SizeClass::kHuge) return;
  const Offset offset{tables.offset_of(slab->blocks)};
  if (find_link(tables, [&](Offset target, std::size_t) { return target == offset; }) != nullptr) return;
  slab->words[0].replace(kTableWord, StateWord::free(SizeClass::kHuge));
  mark_again(tables, page, SizeClass::kHuge);
}

const Cell<Offset>* find_broken_link(const Tables& tables) {
  return find_link(tables, [&](Offset target, std::size_t size) {
    if (target == Offset::kNull) return false;
    const auto offset = std::min(static_cast<std::size_t>(target), tables.geometry().size);
    const std::byte* const start = tables.bytes().data() + offset;
    const std::optional<PageIndex> page = tables.page_of(start);
    const std::optional<Slab> slab = page ? tables.slab_at(*page) : std::nullopt;
    return !slab || slab->blocks != start || slab->block_size < size || slab->words[0].load() != kTableWord;
  });
}

}  // namespace spaces::region
