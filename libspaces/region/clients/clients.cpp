#include "region/clients/clients.hpp"

#include <unistd.h>

#include <algorithm>

#include "region/blocks/marks.hpp"
#include "region/clients/namespaces.hpp"
#include "region/format/identity.hpp"
#include "region/pages/footprint.hpp"
#include "region/pages/page_lock.hpp"

namespace spaces::region {
namespace {

constexpr std::size_t kChecksPerArrival = 2;  // more than one, so that the dead are found faster than they are made
constexpr std::size_t kSlabsPerLock = 64;

Ticket next_ticket(const Guard& guard) {
  const Ticket ticket{static_cast<std::uint64_t>(guard.header().client_ticket.load()) + 1};
  guard.header().client_ticket.store(ticket);
  return ticket;
}

void end_client(const Guard& guard, ClientSlot& slot, ClientState state) {
  slot.ended.store(next_ticket(guard));
  slot.state.store(state);
  // The count rises before a client's first lease and falls last. A kill can only leave it too high, which costs system
  // calls and nothing else.
  if (state == ClientState::kDeparted && slot.has_leased.exchange(0) != 0) guard.header().lease_holders.fetch_add(-1U);
}

shm::Namespace writers_namespace(const Tables& tables) { return tables.header().writers.load().process_namespace; }

// /proc is read without the mutex, so the slot may have passed to another process by the time we hold it.
void mark_if_dead(const Mapping& mapping, ClientSlot& slot, NamespaceMatch match) {
  const Ticket ended_before = slot.ended.load();
  if (slot.state.load() != ClientState::kActive) return;
  if (liveness_of(mapping.tables, slot, match) != shm::Liveness::kDead) return;
  const PageLock guard(mapping);
  if (slot.state.load() == ClientState::kActive && slot.ended.load() == ended_before) {
    end_client(guard, slot, ClientState::kDying);
  }
}

bool any_in_state(const Tables& tables, ClientState state) {
  const std::span<ClientSlot> slots = tables.clients();
  return std::any_of(slots.begin(), slots.end(), [&](const ClientSlot& slot) { return slot.state.load() == state; });
}

// Calls `visit` for each slab while holding the mutex, which keeps slots from changing hands. Then moves the clients
// that were in state `from` all along to state `to`. A kill leaves them in `from`, and the next pass starts over.
template <typename Visit>
void pass_over_slabs(const Mapping& mapping, ClientState from, ClientState to, Visit visit) {
  const Tables& tables = mapping.tables;
  std::optional<Ticket> started;
  for (PageIndex page; page < tables.geometry().end_page();) {
    const PageLock guard(mapping);
    if (!started) started = guard.header().client_ticket.load();
    for (std::size_t count = 0; count < kSlabsPerLock && page < tables.geometry().end_page(); ++count) {
      const std::optional<Slab> slab = tables.next_slab(page);
      if (slab) visit(*slab);
      page = slab ? slab->run.end() : tables.geometry().end_page();
    }
  }
  const PageLock guard(mapping);
  for (ClientSlot& slot : tables.clients()) {
    if (slot.state.load() == from && slot.ended.load() <= started) end_client(guard, slot, to);
  }
}

bool client_is(const Tables& tables, StateWord word, ClientState state) {
  const ClientSlot* const slot = tables.client(word.client());
  return slot != nullptr && slot->state.load() == state;
}

// Relabels departed clients' blocks as nobody's, which frees their slots.
void vacate_departed(const Mapping& mapping) {
  if (!any_in_state(mapping.tables, ClientState::kDeparted)) return;
  pass_over_slabs(mapping, ClientState::kDeparted, ClientState::kVacant, [&](const Slab& slab) {
    for (StateCell& state : slab.words) {
      const StateWord word = state.load();
      if (word.is_live() && client_is(mapping.tables, word, ClientState::kDeparted)) {
        state.replace(word, StateWord::live(ClientId::kNobody, false, word.form()));
      }
    }
  });
}

Extent next_unused_slot(const Tables& tables) {
  return {tables.geometry().clients.offset + tables.clients().size_bytes(), sizeof(ClientSlot)};
}

bool has_slot_to_spare(const Guard& guard) {
  const Tables& tables = guard.tables();
  if (any_in_state(tables, ClientState::kVacant)) return true;
  const std::size_t cost = cost_of_metadata(guard, next_unused_slot(tables));
  return tables.clients().size() < guard.geometry().client_count && (cost == 0 || make_room(guard, cost, {}));
}

}  // namespace

void prepare_to_register(const Mapping& mapping) {
  const std::span<ClientSlot> slots = mapping.tables.clients();
  std::optional<NamespaceMatch> match;
  for (std::size_t check = 0; check < std::min(kChecksPerArrival, slots.size()); ++check) {
    // Skips to the next active client, so that departed ones do not use up the checks.
    for (std::size_t step = 0; step < slots.size(); ++step) {
      ClientSlot& slot = slots[mapping.tables.header().next_client_to_check.fetch_add(1) % slots.size()];
      if (slot.state.load() != ClientState::kActive) continue;
      if (!match) match = match_namespace(mapping);
      mark_if_dead(mapping, slot, *match);
      break;
    }
  }
  if (has_slot_to_spare(PageLock(mapping))) return;
  reap(mapping);
  vacate_departed(mapping);
}

ClientId register_client(const Guard& guard) {
  const Tables& tables = guard.tables();
  std::span<ClientSlot> slots = tables.clients();
  auto slot = std::find_if(slots.begin(), slots.end(),
                           [](const ClientSlot& each) { return each.state.load() == ClientState::kVacant; });
  if (slot == slots.end()) {
    if (slots.size() == guard.geometry().client_count) return ClientId::kNobody;
    // The slot's memory is added to the footprint even at the ceiling, because a client without a slot could not lease.
    charge_metadata(guard, next_unused_slot(tables));
    guard.header().clients_used.store(static_cast<std::uint32_t>(slots.size() + 1));
    slots = tables.clients();
    slot = slots.end() - 1;
  }
  slot->has_leased.store(0);
  slot->process.store(shm::this_process());
  slot->process_namespace.store(writers_namespace(tables));
  slot->user.store(geteuid());
  slot->attached.store(shm::wall_time());
  slot->name.store(shm::this_process_name().data());
  next_ticket(guard);
  slot->state.store(ClientState::kActive);
  return tables.id_of(*slot);
}

void count_as_unslotted(const Guard& guard) {
  if (guard.backing().kind() == Backing::Kind::kFile) guard.backing().file().set_listed(true);
  guard.header().unslotted_clients.fetch_add(1);
}

void note_lease_holder(const Tables& tables, ClientSlot& slot) {
  if (slot.has_leased.load() != 0) return;
  tables.header().lease_holders.fetch_add(1);
  if (slot.has_leased.exchange(1) != 0) tables.header().lease_holders.fetch_add(-1U);
}

bool unregister_client(const Guard& guard, ClientId client) {
  ClientSlot* const slot = guard.tables().client(client);
  if (slot == nullptr) {
    guard.header().unslotted_clients.count_down();
    if (guard.backing().kind() == Backing::Kind::kFile) guard.backing().file().set_listed(false);
    return false;
  }
  const bool has_leased = slot->has_leased.load() != 0;
  end_client(guard, *slot, has_leased ? ClientState::kDying : ClientState::kDeparted);
  return has_leased;
}

std::size_t reap(const Mapping& mapping) {
  const NamespaceMatch match = match_namespace(mapping);
  for (ClientSlot& slot : mapping.tables.clients()) mark_if_dead(mapping, slot, match);
  return free_orphaned_leases(mapping);
}

// Resetting the mutexes does not hide a holder's death, because the work sequence and the status word still show it.
void end_all_clients(const Mapping& mapping) {
  Header& header = mapping.tables.header();
  header.mutex.initialize();
  header.lock_mutex.initialize();
  set_first_namespace(header);
  header.unslotted_clients.store(0);
  {
    const PageLock guard(mapping);
    for (ClientSlot& slot : mapping.tables.clients()) {
      if (slot.state.load() == ClientState::kActive) end_client(guard, slot, ClientState::kDying);
    }
  }
  free_orphaned_leases(mapping);
}

std::size_t free_orphaned_leases(const Mapping& mapping) {
  const Tables& tables = mapping.tables;
  if (!any_in_state(tables, ClientState::kDying)) return 0;
  std::size_t freed = 0;
  pass_over_slabs(mapping, ClientState::kDying, ClientState::kDeparted, [&](const Slab& slab) {
    const StateWord free = StateWord::free(slab.size_class);
    for (std::uint32_t first = 0; first < slab.words.size(); first += StateRow::kGroup) {
      for (unsigned bits = slab.words.leased(first); bits != 0; bits &= bits - 1) {
        StateCell& state = slab.words[first + static_cast<unsigned>(std::countr_zero(bits))];
        const StateWord word = state.load();
        if (word.is_leased() && client_is(tables, word, ClientState::kDying) && state.replace(word, free)) ++freed;
      }
    }
    // A client that died in a free may have left the slab unmarked, or marked in its tag alone. Later frees would trust
    // the tag, so the marks are set again.
    if (tables.entry(slab.run.first).tag.load().marks() != 0 || slab.words.contains(free)) {
      mark_again(tables, slab.run.first, slab.size_class);
    }
  });
  return freed;
}

}  // namespace spaces::region
