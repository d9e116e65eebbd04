#include "region/clients/attachments.hpp"

#include <algorithm>

#include "region/clients/observer.hpp"

namespace spaces::region {
namespace {

// An exiting daemon loses its mapping a moment before its marker.
std::size_t count_other_daemons(const Markers& markers) {
  const std::size_t daemons = markers.count(Marker::kDaemons, markers.epoch()).value_or(0);
  const pid_t latest = daemons != 0 ? markers.last_to_change(Marker::kDaemons, markers.epoch()) : 0;
  const bool does_not_count = latest == shm::this_pid() || shm::liveness({latest, 0}) == shm::Liveness::kDead;
  return daemons - (does_not_count ? 1 : 0);
}

// Counts the mappings of a segment other than the caller's and the daemon's. Returns nothing for a file or an area.
std::optional<std::size_t> count_other_mappings(const Mapping& mapping) {
  if (mapping.backing.kind() != Backing::Kind::kSegment) return std::nullopt;
  const std::size_t daemons_before = count_other_daemons(mapping.markers());
  const std::optional<shm::SegmentStatus> status = mapping.backing.segment_status();
  if (!status) return std::nullopt;
  const std::size_t ignored = 1 + std::min(daemons_before, count_other_daemons(mapping.markers()));
  return status->mappings - std::min(status->mappings, ignored);
}

Cell<pid_t>* take_place(ForkedChildren& children) {
  const pid_t own = shm::this_pid();
  for (Cell<pid_t>& place : children.pids) {
    const pid_t pid = place.load();
    if ((pid <= 0 || shm::thread_is_gone(pid)) && place.replace(pid, own)) return &place;
  }
  return nullptr;
}

// A child moves from `unlisted` to `pids` and then to a slot, so they are read in that order.
struct Others {
  bool has_unnamed = false;
  pid_t forked_child = 0;
  pid_t client = 0;
};

Others look_for_others(const Mapping& mapping) {
  const Tables& tables = mapping.tables;
  const Header& header = tables.header();
  const Observer observer(mapping);
  Others others;
  bool may_have_unnamed = header.forked_children.unlisted.load() != 0 || header.unslotted_clients.load() != 0;
  for (const Cell<pid_t>& place : header.forked_children.pids) {
    const pid_t child = place.load();
    if (child <= 0 || others.forked_child != 0) continue;
    if (!observer.knows_first_namespace()) {
      may_have_unnamed = true;
    } else if (shm::liveness_until_exec(child) != shm::Liveness::kDead) {
      others.forked_child = child;
    }
  }
  others.has_unnamed = may_have_unnamed && count_other_mappings(mapping) != 0;
  for (const ClientSlot& slot : tables.clients()) {
    if (slot.state.load() != ClientState::kActive || tables.id_of(slot) == mapping.locker.load().client) continue;
    if (observer.liveness_of(slot) == shm::Liveness::kDead) continue;
    const pid_t pid = observer.local_pid(slot);
    others.client = pid > 0 ? pid : -1;
    break;
  }
  return others;
}

}  // namespace

void ForkedChild::announce(Header& header) {
  header.forked_children.unlisted.fetch_add(1);
  header.forked_children.forks.fetch_add(1);
}

void ForkedChild::enlist(const Mapping& mapping) {
  Header& header = mapping.tables.header();
  const bool is_in_first_namespace =
      mapping.locker.load().namespace_index == NamespaceIndex::kFirst && shm::shares_namespace_with_parent();
  // Its own children are not in the first namespace either, even if they are forked before it has entered.
  if (!is_in_first_namespace) mapping.locker.store({.namespace_index = NamespaceIndex::kSecond});
  place_ = is_in_first_namespace ? take_place(header.forked_children) : nullptr;
  if (place_ != nullptr) header.forked_children.unlisted.count_down();
  enlisted_in_.store(shm::this_incarnation());
}

void ForkedChild::withdraw(Header& header) {
  if (!enlisted_in_.replace(shm::this_incarnation(), shm::Incarnation::kNone)) return;
  if (place_ != nullptr) {
    place_->replace(shm::this_pid(), 0);
  } else {
    header.forked_children.unlisted.count_down();
  }
}

std::size_t count_listed_children(const Mapping& mapping) {
  if (!Observer(mapping).knows_first_namespace()) return 0;
  return static_cast<std::size_t>(std::ranges::count_if(
      mapping.tables.header().forked_children.pids,
      [](const Cell<pid_t>& child) { return shm::liveness_until_exec(child.load()) == shm::Liveness::kAlive; }));
}

void forget_other_attachments(const Guard& guard) {
  guard.header().unslotted_clients.store(0);
  guard.header().forked_children.unlisted.store(0);
  for (Cell<pid_t>& child : guard.header().forked_children.pids) child.store(0);
}

void recount_unslotted_clients(const Guard& guard, bool is_one_of_them) {
  Header& header = guard.header();
  if (header.unslotted_clients.load() == 0) return;
  const std::optional<std::size_t> others = count_other_mappings(guard.mapping());
  std::optional<std::size_t> most;
  if (others) {
    const auto slotted =
        static_cast<std::size_t>(std::ranges::count_if(guard.tables().clients(), [&](const ClientSlot& slot) {
          return slot.state.load() == ClientState::kActive &&
                 guard.tables().id_of(slot) != guard.mapping().locker.load().client;
        }));
    most = *others - std::min(*others, slotted) + (is_one_of_them ? 1 : 0);
  } else {
    most = guard.mapping().markers().count_unslotted();
  }
  if (!most || *most >= header.unslotted_clients.load()) return;
  // A client that called exec has a slot and no mapping, so a living client may be counted out. It must still keep the
  // chunk alive, which this does for as long as the kernel counts other mappings.
  if (others.value_or(0) != 0) header.forked_children.unlisted.replace(0, 1);
  header.unslotted_clients.store(static_cast<std::uint32_t>(*most));
}

bool only_forked_children_remain(const Mapping& mapping) {
  if (mapping.backing.is_only_mapping()) return false;
  const Others others = look_for_others(mapping);
  return others.client == 0 && (others.forked_child != 0 || others.has_unnamed);
}

pid_t other_client(const Mapping& mapping) {
  // A process that we have yet to look at may fork and exit, and leave its child in a place that we have passed.
  const Cell<std::uint32_t>& forks = mapping.tables.header().forked_children.forks;
  for (;;) {
    if (mapping.backing.is_only_mapping()) return 0;
    const std::uint32_t forks_before = forks.load();
    const Others others = look_for_others(mapping);
    if (others.client != 0) return others.client;
    if (others.forked_child != 0) return others.forked_child;
    if (others.has_unnamed) return -1;
    if (forks.load() == forks_before) return 0;
  }
}

}  // namespace spaces::region
