#include "region/clients/clients.hpp"

#include <unistd.h>

#include <algorithm>

#include "region/blocks/marks.hpp"
#include "region/clients/observer.hpp"
#include "region/format/identity.hpp"
#include "region/pages/extension.hpp"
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
  // The marker's checksum covers the ticket. A kill in between makes the slot look like an old program's.
  const bool has_marker = !is_old_program(slot);
  slot.ended.store(next_ticket(guard));
  if (has_marker) slot.marker.store({slot.marker.load().pid_namespace, slot.marker.load().epoch, slot.checksum()});
  slot.state.store(state);
  if (state == ClientState::kVacant) slot.marker.store({});
  // The count rises before a client's first lease and falls last. A kill can only leave it too high, which costs system
  // calls and nothing else.
  if (state == ClientState::kDeparted && slot.has_leased.exchange(0) != 0) guard.header().lease_holders.fetch_add(-1U);
}

// The kernel is asked without the mutex, so the slot may have passed to another process by the time we hold it.
void mark_if_dead(const Mapping& mapping, ClientSlot& slot, const Observer& observer, const Wait& wait) {
  const Ticket ended_before = slot.ended.load();
  if (slot.state.load() != ClientState::kActive || observer.liveness_of(slot) != shm::Liveness::kDead) return;
  const PageLock guard(mapping, wait);
  const bool is_own = mapping.tables.id_of(slot) == mapping.locker.load().client;  // another thread has just joined
  if (guard.is_held() && slot.state.load() == ClientState::kActive && slot.ended.load() == ended_before && !is_own) {
    end_client(guard, slot, ClientState::kDying);
  }
}

void set_lockers_client(const Mapping& mapping, ClientId client) {
  mapping.locker.store({client, mapping.locker.load().namespace_index});
}

bool any_in_state(const Tables& tables, ClientState state) {
  const std::span<ClientSlot> slots = tables.clients();
  return std::any_of(slots.begin(), slots.end(), [&](const ClientSlot& slot) { return slot.state.load() == state; });
}

// Calls `visit` for each slab while holding the mutex, which keeps slots from changing hands. Then moves the clients
// that were in state `from` all along to state `to`. A kill leaves them in `from`, and the next pass starts over.
template <typename Visit>
void pass_over_slabs(const Mapping& mapping, ClientState from, ClientState to, const Wait& wait, Visit visit) {
  const Tables& tables = mapping.tables;
  std::optional<Ticket> started;
  for (PageIndex page; page < tables.geometry().end_page();) {
    const PageLock guard(mapping, wait);
    if (!guard.is_held()) return;
    if (!started) started = guard.header().client_ticket.load();
    for (std::size_t count = 0; count < kSlabsPerLock && page < tables.geometry().end_page(); ++count) {
      const std::optional<Slab> slab = tables.next_slab(page);
      if (slab) visit(*slab);
      page = slab ? slab->run.end() : tables.geometry().end_page();
    }
  }
  const PageLock guard(mapping, wait);
  if (!guard.is_held()) return;
  for (ClientSlot& slot : tables.clients()) {
    if (slot.state.load() == from && slot.ended.load() <= started) end_client(guard, slot, to);
  }
}

bool client_is(const Tables& tables, StateWord word, ClientState state) {
  const ClientSlot* const slot = tables.client(word.client());
  return slot != nullptr && slot->state.load() == state;
}

// Relabels departed clients' blocks as nobody's, which frees their slots.
void vacate_departed(const Mapping& mapping, const Wait& wait) {
  if (!any_in_state(mapping.tables, ClientState::kDeparted)) return;
  pass_over_slabs(mapping, ClientState::kDeparted, ClientState::kVacant, wait, [&](const Slab& slab) {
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

// A process that attaches again gets its old slot back, so that the blocks which it left still count against its quota.
bool was_ours(const Guard& guard, const ClientSlot& slot, const ClientDetails& details) {
  return guard.header().is_upgraded() && slot.state.load() == ClientState::kDeparted &&
         details.process.start_ticks() != 0 && slot.process.load() == details.process && !is_old_program(slot) &&
         slot.marker.load().pid_namespace == details.namespaces.pids;
}

bool has_slot_to_spare(const Guard& guard) {
  const Tables& tables = guard.tables();
  if (any_in_state(tables, ClientState::kVacant)) return true;
  const std::size_t cost = cost_of_metadata(guard, next_unused_slot(tables));
  return tables.clients().size() < guard.geometry().client_count && (cost == 0 || make_room(guard, cost, {}));
}

}  // namespace

ClientDetails ClientDetails::of_this_process() {
  ClientDetails details{shm::this_process(), shm::this_namespaces(), geteuid(), shm::this_process_name()};
  gethostname(details.host.data(), details.host.size() - 1);
  return details;
}

void prepare_to_register(const Mapping& mapping, const Wait& wait) {
  const std::span<ClientSlot> slots = mapping.tables.clients();
  std::optional<Observer> observer;
  for (std::size_t check = 0; check < std::min(kChecksPerArrival, slots.size()); ++check) {
    // Skips to the next active client, so that departed ones do not use up the checks.
    for (std::size_t step = 0; step < slots.size(); ++step) {
      ClientSlot& slot = slots[mapping.tables.header().next_client_to_check.fetch_add(1) % slots.size()];
      if (slot.state.load() != ClientState::kActive) continue;
      if (!observer) observer.emplace(mapping);
      mark_if_dead(mapping, slot, *observer, wait);
      break;
    }
  }
  if (const PageLock guard(mapping, wait); !guard.is_held() || has_slot_to_spare(guard)) return;
  reap(mapping, wait);
  vacate_departed(mapping, wait);
}

ClientId register_client(const Guard& guard, Membership& membership, const ClientDetails& details) {
  const Tables& tables = guard.tables();
  std::span<ClientSlot> slots = tables.clients();
  auto slot = std::ranges::find_if(slots, [&](const ClientSlot& each) { return was_ours(guard, each, details); });
  if (slot == slots.end()) {
    slot =
        std::ranges::find_if(slots, [](const ClientSlot& each) { return each.state.load() == ClientState::kVacant; });
  }
  if (slot == slots.end()) {
    if (slots.size() == guard.geometry().client_count) return ClientId::kNobody;
    // The slot's memory is added to the footprint even at the ceiling, because a client without a slot could not lease.
    charge_metadata(guard, next_unused_slot(tables));
    guard.header().clients_used.store(static_cast<std::uint32_t>(slots.size() + 1));
    slots = tables.clients();
    slot = slots.end() - 1;
  }
  const ClientId id = tables.id_of(*slot);
  // In format 1, a slot that names any other namespace than the writers' counts as dead.
  const shm::Namespace writers = guard.header().writers.load().process_namespace;
  slot->has_leased.store(0);
  slot->process.store(details.process);
  slot->process_namespace.store(writers == kEveryNamespace ? details.namespaces.both : writers);
  slot->user.store(details.user);
  slot->attached.store(shm::wall_time());
  slot->name.store(details.name.data());
  slot->marker.store({details.namespaces.pids, membership.raise_client_marker(guard, id), slot->checksum()});
  if (ClientRecord* const record = tables.extension() != nullptr ? ensure_record(guard, id) : nullptr) {
    record->quota.store(ClientRecord::kChunksQuota);
    record->quota_refusals.store(0);
    record->host.store(details.host.data());
  }
  next_ticket(guard);
  slot->state.store(ClientState::kActive);
  set_lockers_client(guard.mapping(), id);
  return id;
}

void count_as_unslotted(const Guard& guard, Membership& membership) {
  membership.raise_client_marker(guard, ClientId::kNobody);
  guard.header().unslotted_clients.fetch_add(1);
}

void note_lease_holder(const Tables& tables, ClientSlot& slot) {
  if (slot.has_leased.load() != 0) return;
  tables.header().lease_holders.fetch_add(1);
  if (slot.has_leased.exchange(1) != 0) tables.header().lease_holders.fetch_add(-1U);
}

void stop_locking_as_client(const Mapping& mapping) { set_lockers_client(mapping, ClientId::kNobody); }

bool unregister_client(const Guard& guard, Membership& membership, ClientId client) {
  ClientSlot* const slot = guard.tables().client(client);
  const bool has_leased = slot != nullptr && slot->has_leased.load() != 0;
  if (slot != nullptr) {
    end_client(guard, *slot, has_leased ? ClientState::kDying : ClientState::kDeparted);
  } else {
    guard.header().unslotted_clients.count_down();
  }
  membership.lower_client_marker();
  return has_leased;
}

void abandon_slot(const Mapping& mapping, ClientId client) {
  ClientSlot* const slot = mapping.tables.client(client);
  slot != nullptr ? slot->process_namespace.store(kNoNamespace)
                  : mapping.tables.header().unslotted_clients.count_down();
}

std::size_t reap(const Mapping& mapping, const Wait& wait) {
  const Observer observer(mapping);
  for (ClientSlot& slot : mapping.tables.clients()) mark_if_dead(mapping, slot, observer, wait);
  return free_orphaned_leases(mapping, wait);
}

// Resetting the mutexes does not hide a holder's death, because the work sequence and the status word still show it.
void end_all_clients(const Mapping& mapping) {
  reset_locks_and_namespaces(mapping.tables);
  mapping.tables.header().unslotted_clients.store(0);
  {
    const PageLock guard(mapping);
    for (ClientSlot& slot : mapping.tables.clients()) {
      if (slot.state.load() == ClientState::kActive) end_client(guard, slot, ClientState::kDying);
    }
  }
  free_orphaned_leases(mapping);
}

std::size_t free_orphaned_leases(const Mapping& mapping, const Wait& wait) {
  const Tables& tables = mapping.tables;
  if (!any_in_state(tables, ClientState::kDying)) return 0;
  std::size_t freed = 0;
  pass_over_slabs(mapping, ClientState::kDying, ClientState::kDeparted, wait, [&](const Slab& slab) {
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
