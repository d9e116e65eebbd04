#include "region/clients/observer.hpp"

#include "region/format/identity.hpp"
#include "region/pages/region_lock.hpp"

namespace spaces::region {

using shm::Liveness;

Observer::Observer(const Tables& tables, const Backing& backing, ClientId self)
    : tables_(tables),
      markers_(tables, backing),
      self_(self),
      own_(shm::this_namespaces()),
      match_(match_namespace(tables, backing, tables.header().writers.load().process_namespace, own_)) {}

Liveness Observer::liveness_of(const ClientSlot& slot) const {
  if (tables_.id_of(slot) == self_) return Liveness::kAlive;
  // A takeover happens only while nobody else has the chunk mapped, and an upgrade while no old program has.
  const shm::Namespace writers = tables_.header().writers.load().process_namespace;
  const shm::Namespace recorded = slot.process_namespace.load();
  const bool is_upgraded = writers == kEveryNamespace;
  if (recorded == kNoNamespace ||
      (is_upgraded ? is_old_program(slot) : recorded != writers && !tables_.header().is_upgraded())) {
    return Liveness::kDead;
  }

  // /proc shows an exit sooner than a marker does. Without a start time it cannot tell that a pid was reused.
  const Liveness by_pid = liveness_by_pid(slot, is_upgraded);
  const shm::ProcessId process = slot.process.load();
  const bool is_exact = process.start_ticks() != 0 && process.pid() != shm::this_pid();
  if (by_pid == Liveness::kDead || (by_pid == Liveness::kAlive && is_exact)) return by_pid;

  // An old program's slot may hold an earlier client's marker, whose checksum fits once in 65,536 times. That is good
  // enough only for a process that merely looks on.
  const Liveness by_marker = markers_.liveness_of(slot);
  const bool is_doubtful = match_ != NamespaceMatch::kForeign && old_program_may_have_come(tables_.header());
  if (by_marker == Liveness::kAlive || (by_marker == Liveness::kDead && !is_doubtful)) return by_marker;
  return by_pid == Liveness::kUnknown && markers_.is_alone() ? Liveness::kDead : by_pid;
}

Liveness Observer::liveness_by_pid(const ClientSlot& slot, bool is_upgraded) const {
  if (!shares_pids_with(slot)) return Liveness::kUnknown;
  const shm::ProcessId process = slot.process.load();
  const bool shares_clock = is_upgraded
                                ? slot.process_namespace.load() == own_.both && own_.both != shm::Namespace::kUnknown
                                : match_ == NamespaceMatch::kSame && !tables_.header().is_upgraded();
  return shm::liveness(shares_clock ? process : shm::ProcessId(process.pid(), 0));
}

bool Observer::shares_pids_with(const ClientSlot& slot) const {
  const shm::PidNamespace its = pid_namespace_of(slot);
  if (its != shm::PidNamespace::kUnknown && own_.pids != shm::PidNamespace::kUnknown) return its == own_.pids;
  const shm::Namespace recorded = slot.process_namespace.load();
  if (recorded == own_.both && recorded != shm::Namespace::kUnknown && is_old_program(slot)) return true;
  return recorded == tables_.header().writers.load().process_namespace && knows_first_namespace();
}

shm::PidNamespace Observer::pid_namespace_of(const ClientSlot& slot) const {
  return is_old_program(slot) ? shm::PidNamespace::kUnknown : slot.marker.load().pid_namespace;
}

pid_t Observer::local_pid(const ClientSlot& slot) const {
  if (shares_pids_with(slot)) return slot.process.load().pid();
  return is_old_program(slot) ? 0 : markers_.last_to_change(marker_of(tables_.id_of(slot)), slot.marker.load().epoch);
}

void Observer::describe(const ClientSlot& slot, Text& text) const {
  text << "process " << slot.process.load().pid() << " (" << Quoted{slot.name.load().view()} << ")";
  if (shares_pids_with(slot)) return;
  if (const shm::PidNamespace its = pid_namespace_of(slot); its != shm::PidNamespace::kUnknown) {
    text << " of PID namespace " << static_cast<std::uint32_t>(its);
  } else {
    text << " of another PID namespace";
  }
  if (const pid_t here = local_pid(slot)) text << ", which is process " << here << " here";
}

void Observer::describe_holder(LockKind kind, Text& text) const {
  const std::optional<LockOwner> owner = owner_of(tables_, kind);
  if (!owner) {
    text << "a process that has just let go";
  } else if (owner->slot != nullptr) {
    describe(*owner->slot, text);
  } else {
    text << "process " << owner->pid;
    if (!is_own_namespace(owner->namespace_index)) text << " of another PID namespace";
  }
}

bool Observer::is_own_namespace(NamespaceIndex index) const {
  const NamespaceEntry* const entry = tables_.namespace_entry(index);
  if (entry == nullptr) return knows_first_namespace();
  return own_.pids != shm::PidNamespace::kUnknown && entry->users.load().pid_namespace == own_.pids;
}

}  // namespace spaces::region
