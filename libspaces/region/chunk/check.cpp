#include "region/chunk/check.hpp"

#include <sched.h>

#include "region/format/free_lookup.hpp"
#include "region/format/identity.hpp"
#include "region/pages/extension.hpp"
#include "region/pages/roots.hpp"

namespace spaces::region {
namespace {

using Kind = PageDescriptor::Kind;

// An entry's mutexes are initialized before its first user is recorded.
const shm::RobustMutex* find_overwritten_mutex(const Tables& tables) {
  for (std::size_t index = 1; index < kMaxNamespaces; ++index) {
    const NamespaceEntry* const entry = tables.namespace_entry(static_cast<NamespaceIndex>(index));
    if (entry == nullptr || entry->users.load().arrivals == 0) continue;
    for (const shm::RobustMutex& mutex : entry->mutexes) {
      if (!mutex.well_formed()) return &mutex;
    }
  }
  return nullptr;
}

class Checker {
 public:
  Checker(const Tables& tables, ProblemSink& sink) : tables_(tables), geometry_(tables.geometry()), sink_(sink) {}

  void run() {
    confirm([&] { return header_is_sound(); });
    confirm([&] { return counters_are_sound(); });
    for (const ClientSlot& slot : tables_.clients()) confirm([&] { return client_is_sound(slot); });
    for (const Root& root : tables_.roots()) confirm([&] { return root_is_sound(root); });
    for (PageIndex page; page < geometry_.end_page() && !stopped_;) {
      PageIndex next;
      confirm([&] { return pages_are_sound(page, next); });
      page = next;
    }
    for (const PageIndexedTable& rows : geometry_.rows) check_unused_words(rows);
  }

 private:
  // Runs one check, and reports its problem only if no holder of the mutex changed anything meanwhile.
  template <typename Check>
  void confirm(Check is_sound) {
    constexpr int kTries = 16;
    const Work& work = tables_.header().work;
    for (int attempt = 0; attempt < kTries && !stopped_; ++attempt) {
      const std::uint64_t sequence = work.sequence.load();
      mutex_is_held_ = sequence % 2 != 0;
      in_work_ = mutex_is_held_ ? PageRun{work.first_page.load(), work.pages.load()} : PageRun{};
      if (is_sound()) return;
      if (work.sequence.load() == sequence) {
        stopped_ = !sink_.take(problem_);
        return;
      }
      sched_yield();
    }
  }

  // Collects a problem's text, and converts to false, so that `return wrong(x) << "..."` fails a check.
  struct Finding {
    Text& text;

    template <typename T>
    Finding operator<<(const T& value) const {
      text << value;
      return *this;
    }
    operator bool() const { return false; }  // NOLINT(google-explicit-constructor)
  };

  template <typename T>
  Finding wrong(const T& field) {
    problem_.offset = tables_.offset_of(reinterpret_cast<const std::byte*>(&field));
    problem_.what.clear();
    return {problem_.what};
  }

  template <typename T>
  [[nodiscard]] bool is_resident(std::span<T> metadata) const {
    const std::size_t offset = tables_.offset_of(std::as_bytes(metadata).data());
    const std::size_t first = std::max(offset, geometry_.always_resident) >> geometry_.granule_shift;
    const std::size_t end = divide_up(offset + metadata.size_bytes(), geometry_.granule_size());
    return tables_.resident_granules().find_clear(first, end) == end;
  }

  bool header_is_sound() {
    const Header& header = tables_.header();
    if (!header.mutex.well_formed()) return wrong(header.mutex) << "the mutex was overwritten";
    if (!header.lock_mutex.well_formed()) return wrong(header.lock_mutex) << "the chunk's lock was overwritten";
    if (header.clients_used.load() > geometry_.client_count) {
      return wrong(header.clients_used) << "the header counts " << header.clients_used.load()
                                        << " clients, in a table of " << geometry_.client_count;
    }
    // The quota is read first, since an upgrade precedes it.
    if (header.quota.load() != 0 && version_of(header) == kFirstFormat) {
      return wrong(header.quota) << "a chunk of format 1 has a quota";
    }
    if (const Cell<Offset>* const link = find_broken_link(tables_)) {
      return wrong(*link) << "a link to one of the library's tables leads elsewhere";
    }
    if (const shm::RobustMutex* const mutex = find_overwritten_mutex(tables_)) {
      return wrong(*mutex) << "the mutex of a PID namespace was overwritten";
    }
    const Work::Kind work = header.work.kind.load();
    if (work > Work::Kind::kRoot || (work != Work::Kind::kNone && !mutex_is_held_)) {
      return wrong(header.work.kind) << "the header tells of work that nobody is doing";
    }
    return true;
  }

  bool counters_are_sound() {
    if (mutex_is_held_) return true;
    const Header& header = tables_.header();
    const std::size_t pages = geometry_.page_count.value;
    const auto agrees = [&](const auto& field, std::size_t stored, std::size_t counted, const char* what) -> bool {
      return stored == counted || wrong(field)
                                      << "the header counts " << stored << what << ", and its bitmap " << counted;
    };
    if (header.lowest_free_page.load().value > tables_.used_pages().find_clear(0, pages)) {
      return wrong(header.lowest_free_page) << "the header overlooks free pages";
    }
    return agrees(header.slab_pages, header.slab_pages.load().value, tables_.used_pages().count(0, pages),
                  " pages in slabs") &&
           agrees(header.resident_pages, header.resident_pages.load().value, tables_.resident_pages().count(0, pages),
                  " resident pages") &&
           agrees(header.resident_granules, header.resident_granules.load(),
                  tables_.resident_granules().count(0, geometry_.pages.extent.offset >> geometry_.granule_shift),
                  " granules of resident metadata");
  }

  bool client_is_sound(const ClientSlot& slot) {
    if (!is_resident(std::span(&slot, 1))) {
      return wrong(slot) << "client slot " << static_cast<unsigned>(tables_.id_of(slot)) << " counts as given back";
    }
    const ClientState state = slot.state.load();
    if (state == ClientState::kVacant || (state <= ClientState::kDeparted && slot.process.load().pid() > 0))
      return true;
    return wrong(slot) << "client slot " << static_cast<unsigned>(tables_.id_of(slot))
                       << " holds no valid state and pid";
  }

  bool root_is_sound(const Root& root) {
    const std::optional<RootCopy> copy = read_root(root);
    if (!copy) return true;
    if (copy->name.view().empty()) return wrong(root.name) << "a root has no name";
    const auto target = static_cast<std::size_t>(copy->target);
    if (target - geometry_.pages.extent.offset < geometry_.pages.extent.size) return true;
    return wrong(root.target) << "root " << Quoted{copy->name.view()} << " points outside the pages, to offset "
                              << target;
  }

  // Checks what starts at `page`, and sets `next` to the page after it.
  bool pages_are_sound(PageIndex page, PageIndex& next) {
    const PageIndex described = tables_.next_described_page(page);
    next = std::max(described, page.next());
    if (in_work_.contains(page)) {
      next = page.next();
      return true;
    }
    const Cell<PageDescriptor>& cell = tables_.entry(page).descriptor;
    if (const std::optional<Slab> slab = tables_.slab_at(page)) {
      next = slab->run.end();
      return slab_is_sound(*slab);
    }
    const PageDescriptor found = tables_.descriptor(page);
    if (!is_blank(page)) {
      // The rest of a slab that was made while we were passing its first page is no problem.
      const std::optional<Slab> slab = found.kind == Kind::kLater ? tables_.slab_containing(page) : std::nullopt;
      return slab || wrong(cell) << "page " << page.value << " has an entry that makes no slab";
    }
    // While the mutex is held, the bitmap of used pages may be ahead of the page table, or awaiting a repair.
    const PageIndex used{static_cast<std::uint32_t>(tables_.used_pages().find_set(page.value, next.value))};
    if (mutex_is_held_ || used == next) return true;
    if (const std::optional<Slab> slab = tables_.slab_containing(used)) {
      next = slab->run.end();
      return true;
    }
    return wrong(tables_.entry(used)) << "page " << used.value << " counts as used, and is in no slab";
  }

  [[nodiscard]] bool is_blank(PageIndex page) const {
    if (tables_.next_described_page(page) != page) return true;
    const PageEntry& entry = tables_.entry(page);
    const PageDescriptor found = entry.descriptor.load();
    return entry.lookup.reciprocal.load() == 0 &&
           (found == PageDescriptor{} || found == PageDescriptor{.kind = Kind::kRetired, .pages = {}});
  }

  bool lookups_are_sound(const Slab& slab) {
    const bool is_huge = slab.size_class == SizeClass::kHuge;
    for (PageIndex page = slab.run.first; page < (is_huge ? slab.run.first.next() : slab.run.end());
         page = page.next()) {
      const FreeLookup& lookup = tables_.entry(page).lookup;
      if (is_huge ? lookup.reciprocal.load() == 0 : ExpectedLookup(tables_, slab, page).matches(lookup)) continue;
      return wrong(lookup) << "the entry of page " << page.value << " would mislead a free";
    }
    return true;
  }

  bool slab_is_sound(const Slab& slab) {
    const std::size_t first = slab.run.first.value;
    const std::size_t end = slab.run.end().value;
    const PageEntry& entry = tables_.entry(slab.run.first);
    if (entry.descriptor.load().pages_from_first != 0 || entry.tag.load().size_class() != slab.size_class) {
      return wrong(entry) << "the entry of the slab at page " << first << " contradicts itself";
    }
    if (tables_.used_pages().find_clear(first, end) != end || tables_.resident_pages().find_clear(first, end) != end) {
      return wrong(entry) << "the slab at page " << first << " has pages that count as free, or as given back";
    }
    for (PageIndex page = slab.run.first.next(); page < slab.run.end(); page = page.next()) {
      if (slab.size_class == SizeClass::kHuge) page = tables_.next_described_page(page);
      if (page >= slab.run.end()) break;
      const PageDescriptor later{slab.size_class, Kind::kLater, static_cast<std::uint16_t>(page.value - first), {}};
      const PageDescriptor found = tables_.descriptor(page);
      if (slab.size_class == SizeClass::kHuge ? is_blank(page) : found == later) continue;
      return wrong(tables_.entry(page)) << "page " << page.value << " does not belong to its slab at page " << first;
    }
    if (!lookups_are_sound(slab)) return false;
    if (!is_resident(std::span(slab.words.begin(), slab.words.size()))) {
      return wrong(slab.words[0]) << "the state words of the slab at page " << first << " count as given back";
    }
    for (std::uint32_t index = 0; index < slab.words.size(); ++index) {
      const StateWord word = slab.words[index].load();
      if (word_is_sound(word, slab.size_class)) continue;
      return wrong(slab.words[index]) << "the block at offset " << tables_.offset_of(slab.block(index))
                                      << " has the impossible state word " << Hex{word.bits(), 4};
    }
    return true;
  }

  [[nodiscard]] bool word_is_sound(StateWord word, SizeClass size_class) const {
    if (!word.is_live()) return word == StateWord::free(size_class);
    if (word.is_internal()) {
      return word == StateWord::live(ClientId::kLibraryTables, false) && size_class == SizeClass::kHuge &&
             version_of(tables_.header()) != kFirstFormat;
    }
    if (word.client() == ClientId::kNobody) return !word.is_leased();
    const ClientSlot* const slot = tables_.client(word.client());
    const ClientState state = slot != nullptr ? slot->state.load() : ClientState::kVacant;
    return state != ClientState::kVacant && !(state == ClientState::kDeparted && word.is_leased());
  }

  // A state word must be zero where there is no block. Otherwise a stale hint or a wild free could make one up.
  void check_unused_words(const PageIndexedTable& rows) {
    const std::size_t step = std::min(geometry_.granule_size(), std::size_t{1} << rows.shift);
    const std::size_t end = divide_up(rows.extent.end(), geometry_.granule_size());
    for (std::size_t granule = rows.extent.offset >> geometry_.granule_shift;
         !stopped_ && (granule = tables_.resident_granules().find_set(granule, end)) < end; ++granule) {
      const std::size_t from = granule << geometry_.granule_shift;
      for (std::size_t offset = from; offset < std::min(from + geometry_.granule_size(), rows.extent.end());
           offset += step) {
        confirm([&] { return unused_words_are_zero(rows, {offset, step}); });
      }
    }
  }

  bool unused_words_are_zero(const PageIndexedTable& rows, Extent part) {
    const PageIndex page{static_cast<std::uint32_t>((part.offset - rows.extent.offset) >> rows.shift)};
    if (in_work_.contains(page) || !tables_.is_resident(part.offset)) return true;
    const std::optional<Slab> slab = tables_.slab_at(page);
    const std::size_t blocks = slab && &geometry_.rows_of(slab->size_class) == &rows ? slab->words.size() : 0;
    for (std::size_t offset = std::max(part.offset, rows.offset_of(page) + blocks * sizeof(StateCell));
         offset < part.end(); offset += sizeof(StateCell)) {
      const auto& state = *reinterpret_cast<const StateCell*>(tables_.bytes().data() + offset);
      if (state.load() != StateWord{}) return wrong(state) << "page " << page.value << " has a state word for no block";
    }
    return true;
  }

  const Tables& tables_;
  const Geometry& geometry_;
  ProblemSink& sink_;
  Problem problem_;
  PageRun in_work_;
  bool mutex_is_held_ = false;
  bool stopped_ = false;
};

}  // namespace

void check_tables(const Tables& tables, ProblemSink& sink) { Checker(tables, sink).run(); }

}  // namespace spaces::region
