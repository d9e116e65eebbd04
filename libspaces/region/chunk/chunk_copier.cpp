#include "region/chunk/chunk_copier.hpp"

#include "region/blocks/marks.hpp"
#include "region/clients/clients.hpp"
#include "region/clients/observer.hpp"
#include "region/format/identity.hpp"
#include "region/pages/footprint.hpp"
#include "region/pages/roots.hpp"
#include "region/pages/slabs.hpp"

namespace spaces::region {
namespace {

template <typename T>
void copy_cell(const Cell<T>& from, Cell<T>& to) {
  to.store(from.load());
}

template <typename Visit>
void for_each_set_run(const Bitmap& bits, std::size_t from, std::size_t end, Visit visit) {
  while ((from = bits.find_set(from, end)) < end) {
    const std::size_t last = bits.find_clear(from + 1, end);
    visit(from, last - from);
    from = last;
  }
}

}  // namespace

ChunkCopier::ChunkCopier(const Tables& from, const Mapping& to) : from_(from), guard_(to) {
  const Extent pages = from.geometry().pages.extent;
  for (std::size_t index = 0; index < from.roots().size(); ++index) {
    const std::optional<RootCopy> root = read_root(from.roots()[index]);
    if (!root || root->name.view().empty() || static_cast<std::size_t>(root->target) - pages.offset >= pages.size)
      continue;
    to.tables.roots()[index].name.store(root->name.view());
    to.tables.roots()[index].target.store(root->target);
  }
}

// Every word that is not live becomes free, including the zero words of a slab that was being made or retired. So do
// the library's tables, which are about processes that the copy will never have.
void ChunkCopier::add(const Slab& slab, std::span<const StateWord> words) const {
  const auto sound = [&](StateWord word) {
    return word.is_live() && !word.is_internal() ? word : StateWord::free(slab.size_class);
  };
  const Slab made = make_slab(guard_, slab.run, slab.size_class, sound(words.front()), Owner::kNone);
  for (std::size_t index = 1; index < words.size(); ++index) made.words[index].store(sound(words[index]));
  mark_again(guard_.tables(), slab.run.first, slab.size_class);
}

void ChunkCopier::finish() const {
  const Header& from = from_.header();
  Header& to = guard_.header();
  copy_clients();
  reconcile_words();
  copy_footprint();
  // A root whose setter was stopped or killed halfway must not lose its block to a reap.
  if (from.work.kind.load() == Work::Kind::kRoot) {
    copy_cell(from.work.root, to.work.root);
    copy_cell(from.work.root_target, to.work.root_target);
    copy_cell(from.work.root_word, to.work.root_word);
    finish_root_work(guard_);
  }
  copy_cell(from.ceiling, to.ceiling);
  copy_cell(from.floor, to.floor);
  copy_cell(from.kept_bytes, to.kept_bytes);
  copy_cell(from.fixed_block_size, to.fixed_block_size);
  copy_cell(from.repairs, to.repairs);
  copy_cell(from.ceiling_refusals, to.ceiling_refusals);
  copy_cell(from.full_refusals, to.full_refusals);
  if (version_of(from) != kFirstFormat) {
    copy_cell(from.quota, to.quota);
    copy_cell(from.quota_refusals, to.quota_refusals);
    to.writers.store({kEveryNamespace, to.writers.load().arrivals});
    add_features(to, features_of(from) & kKnownFeatures);
  }
  // A holder of spaces_chunk_lock never finishes its work in the copy, so there it counts as having died.
  const bool is_locked = (from.status.load() & kChunkLocked) != 0;
  to.lock_holder_died.store(is_locked || from.lock_holder_died.load() != 0 ? 1 : 0);
}

// This runs after the slabs are copied, so that a client which allocated meanwhile is included.
void ChunkCopier::copy_clients() const {
  const std::span<const ClientSlot> slots = from_.clients();
  charge_metadata(guard_, {guard_.geometry().clients.offset, slots.size_bytes()});
  guard_.header().clients_used.store(static_cast<std::uint32_t>(slots.size()));
  for (std::size_t index = 0; index < slots.size(); ++index) {
    const ClientSlot& from = slots[index];
    ClientSlot& to = guard_.tables().clients()[index];
    const ClientState state = from.state.load();
    copy_cell(from.process, to.process);
    copy_cell(from.process_namespace, to.process_namespace);
    copy_cell(from.user, to.user);
    copy_cell(from.attached, to.attached);
    to.name.store(from.name.load().view());
    if (!is_old_program(from)) to.marker.store({from.marker.load().pid_namespace, MarkerEpoch::kNone, to.checksum()});
    if (state <= ClientState::kDeparted && to.process.load().pid() > 0) to.state.store(state);
  }
}

// The state words and the client slots were read at different moments. This makes them agree.
void ChunkCopier::reconcile_words() const {
  const Tables& tables = guard_.tables();
  tables.for_each_slab([&](const Slab& slab) {
    for (StateCell& state : slab.words) {
      const StateWord word = state.load();
      if (!word.is_live()) continue;
      ClientSlot* const slot = tables.client(word.client());
      if (slot == nullptr || slot->state.load() == ClientState::kVacant) {
        state.store(StateWord::live(ClientId::kNobody, false, word.form()));
      } else if (word.is_leased()) {
        note_lease_holder(tables, *slot);
        if (slot->state.load() == ClientState::kDeparted) slot->state.store(ClientState::kDying);
      }
    }
  });
}

void ChunkCopier::copy_footprint() const {
  const Geometry& geometry = guard_.geometry();
  const unsigned shift = geometry.granule_shift;
  for_each_set_run(from_.resident_pages(), 0, geometry.page_count.value, [&](std::size_t first, std::size_t count) {
    charge_pages(guard_, {{static_cast<std::uint32_t>(first)}, {static_cast<std::uint32_t>(count)}});
  });
  for_each_set_run(from_.resident_granules(), 0, geometry.pages.extent.offset >> shift,
                   [&](std::size_t first, std::size_t count) {
                     charge_metadata(guard_, {first << shift, count << shift});
                   });
}

std::size_t mark_all_clients_dead(const Mapping& mapping) {
  for (ClientSlot& slot : mapping.tables.clients()) slot.process_namespace.store(kNoNamespace);
  return reap(mapping);
}

}  // namespace spaces::region
