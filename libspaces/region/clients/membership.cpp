#include "region/clients/membership.hpp"

#include <utility>

#include "region/clients/namespace_table.hpp"
#include "region/clients/namespaces.hpp"
#include "region/clients/upgrade.hpp"
#include "region/format/identity.hpp"
#include "region/pages/extension.hpp"
#include "region/pages/page_lock.hpp"
#include "region/pages/sweep.hpp"

namespace spaces::region {
namespace {

// A third namespace may arrive while the second is still allocating the table, or while an entry's last user exits.
constexpr std::chrono::milliseconds kTimeToWaitForEntry{500};

// A process that matches only in part takes the chunk over when it can, so that those like it match in full. An area's
// other users cannot be counted, so it is taken over only from another PID namespace.
bool should_take_over(const Mapping& mapping, NamespaceMatch match, shm::Namespaces own) {
  if (match == NamespaceMatch::kSame) return false;
  if (match == NamespaceMatch::kSamePids && own.both == shm::Namespace::kUnknown) return false;
  if (match != NamespaceMatch::kForeign && mapping.backing.kind() == Backing::Kind::kArea) return false;
  return mapping.backing.is_only_mapping();
}

// Gives a chunk of format 1 to this process's namespace. Fails if another process has arrived since `before` was read.
bool take_over(const Tables& tables, WriterNamespace before, shm::Namespaces own) {
  Header& header = tables.header();
  if (!count_arrival(header, before, kNoNamespace)) return false;
  for (ClientSlot& slot : tables.clients()) slot.process_namespace.store(kNoNamespace);
  header.namespaces.store(own);
  return count_arrival(header, {kNoNamespace, before.arrivals + 1}, own.both);
}

bool is_known_to_be_in_use(const Mapping& mapping) {
  const Markers markers = mapping.markers();
  return mapping.backing.kind() == Backing::Kind::kFile || markers.count(Marker::kWriters, markers.epoch()) > 0U;
}

// A later namespace has no mutex with which to allocate the table, so those that have entered do it in advance.
void prepare_for_more_namespaces(const Mapping& mapping, const Wait& wait) {
  if ((features_of(mapping.tables.header()) & kNamespaces) == 0 || mapping.tables.extension() != nullptr) return;
  sweep(mapping, wait);
  if (const PageLock guard(mapping, wait); guard.is_held()) ensure_extension(guard);
}

void report_full_table(const Tables& tables, Text& text) {
  if (tables.extension() != nullptr) {
    text << " is in use from " << kMaxNamespaces << " PID namespaces, which is the limit; one counts until its "
         << "last process has gone, or for as long as the chunk is mapped if its semaphores were missing meanwhile";
  } else {
    text << " is in use from two PID namespaces, and a third needs a table of " << ByteCount{sizeof(Extension)}
         << ", for which it has had no free pages; free some blocks and run `spacesctl reap` from one of those two";
  }
}

}  // namespace

Membership::Membership(Membership&& other) noexcept
    : writer_(std::exchange(other.writer_, {})),
      daemon_(std::exchange(other.daemon_, {})),
      namespace_(std::exchange(other.namespace_, {})),
      client_(std::exchange(other.client_, {})),
      entered_in_(other.entered_in_.load()),
      renewed_in_(other.renewed_in_.load()) {}

void Membership::enter_as_creator(const Mapping& mapping) {
  mapping.markers().create_if_missing();
  finish_entering(mapping, NamespaceIndex::kFirst);
}

bool Membership::enter(const Mapping& mapping, IfForeign if_foreign, const Wait& wait, Fault& fault) {
  if (has_entered()) return true;
  const Identity& identity = mapping.tables.header().identity;
  for (const shm::Duration started = shm::now();;) {
    const Step step = try_to_enter(mapping, if_foreign);
    if (step == Step::kEntered) break;
    if (step == Step::kMustUpgrade) {
      count_as_writer(mapping);
      if (!use_feature(mapping, kNamespaces, fault)) return false;
    } else if (step == Step::kRefused) {
      fault.set(if_foreign == IfForeign::kUpgrade ? SPACES_ERR_BUSY : SPACES_ERR_INCOMPATIBLE)
          << ChunkLabel{identity.name_text(), identity.key} << " is passing to another PID namespace; try again when "
          << "no other process has it mapped";
      return false;
    } else if (shm::now() - started > kTimeToWaitForEntry) {
      report_full_table(mapping.tables, fault.set(SPACES_ERR_LIMIT) << ChunkLabel{identity.name_text(), identity.key});
      return false;
    } else {
      shm::sleep_for(shm::RobustMutex::kRetryEvery);
    }
  }
  if (mapping.locker.load().namespace_index == NamespaceIndex::kSecond) prepare_for_more_namespaces(mapping, wait);
  return true;
}

Membership::Step Membership::try_to_enter(const Mapping& mapping, IfForeign if_foreign) {
  const ProcessLock lock(LockName::kNamespaces);
  Header& header = mapping.tables.header();
  const shm::Namespaces own = shm::this_namespaces();
  shm::this_process();  // learns the start time, which the mutexes record
  while (!has_entered()) {
    const WriterNamespace before = header.writers.load();
    const shm::Namespace writers = before.process_namespace;
    if (writers == kEveryNamespace) {
      if (count_arrival(header, before, writers)) return enter_upgraded(mapping, before, own);
      continue;
    }

    // An old program that read the version just before an upgrade may still take the chunk over, if it is alone.
    const bool must_stay_upgraded = version_of(header) != kFirstFormat;
    const NamespaceMatch match = match_namespace(mapping.tables, mapping.backing, writers, own);
    // Where nobody has a /proc and the kernel does not tell, a process is let in as in release 0.1.0.
    const bool is_alike = writers == own.both || mapping.backing.kind() == Backing::Kind::kArea;
    const bool is_foreign = match == NamespaceMatch::kForeign || (match == NamespaceMatch::kUnsure && !is_alike);
    if (!must_stay_upgraded && should_take_over(mapping, match, own)) {
      if (!take_over(mapping.tables, before, own)) continue;
    } else if (is_foreign || must_stay_upgraded) {
      const bool may_upgrade = if_foreign == IfForeign::kUpgrade || is_known_to_be_in_use(mapping);
      if (writers == kNoNamespace || !may_upgrade) return Step::kRefused;
      if (count_arrival(header, before, writers)) return Step::kMustUpgrade;
      continue;
    } else {
      if (!count_arrival(header, before, writers)) continue;
      if (match == NamespaceMatch::kSame) header.namespaces.store(own);
      if (match == NamespaceMatch::kSamePids && own.both != shm::Namespace::kUnknown) shm::ignore_start_times();
    }
    forget_old_programs_if_alone(mapping);
    mapping.markers().create_if_missing();
    finish_entering(mapping, NamespaceIndex::kFirst);
  }
  return Step::kEntered;
}

// Those who share a mutex compare each other's start times, which a time namespace shifts.
Membership::Step Membership::enter_upgraded(const Mapping& mapping, WriterNamespace writers, shm::Namespaces own) {
  Header& header = mapping.tables.header();
  mapping.markers().create_if_missing();
  const NamespaceMatch match = match_namespace(mapping.tables, mapping.backing, writers.process_namespace, own);
  const bool is_first = match == NamespaceMatch::kSame || match == NamespaceMatch::kSamePids;
  add_features(header, is_first ? 0U : kNamespaces);
  const std::optional<NamespaceIndex> index =
      is_first ? NamespaceIndex::kFirst : enter_namespace_table(mapping, own.pids, namespace_);
  if (!index) return Step::kTableIsFull;

  const bool has_plain_clock = static_cast<shm::PidNamespace>(own.both) == own.pids;
  if (is_first ? match != NamespaceMatch::kSame : !has_plain_clock) shm::ignore_start_times();
  finish_entering(mapping, *index);
  return Step::kEntered;
}

void Membership::finish_entering(const Mapping& mapping, NamespaceIndex index) {
  mapping.locker.store({.namespace_index = index});
  renewed_in_.store(mapping.markers().epoch());
  entered_in_.store(shm::this_incarnation());
}

void Membership::count_as_writer(const Mapping& mapping) {
  if (mapping.backing.kind() != Backing::Kind::kSegment) return;
  const ProcessLock lock(LockName::kNamespaces);
  if (writer_.epoch() == MarkerEpoch::kNone) writer_.raise(mapping.markers(), Marker::kWriters);
}

void Membership::count_as_daemon(const Mapping& mapping) {
  const ProcessLock lock(LockName::kNamespaces);
  daemon_.raise(mapping.markers(), Marker::kDaemons);
}

MarkerEpoch Membership::raise_client_marker(const Guard& guard, ClientId client) {
  const Backing::Kind kind = guard.backing().kind();
  if (kind == Backing::Kind::kArea || (kind == Backing::Kind::kSegment && client == ClientId::kNobody)) {
    return MarkerEpoch::kNone;
  }
  const ProcessLock lock(LockName::kNamespaces);
  return client_.raise(guard.mapping().markers(),
                       client == ClientId::kNobody ? new_unslotted_marker() : marker_of(client));
}

void Membership::lower_client_marker() {
  const ProcessLock lock(LockName::kNamespaces);
  client_.lower();
}

bool Membership::is_outdated(const Mapping& mapping) const { return renewed_in_.load() != mapping.markers().epoch(); }

// The namespace's marker is not raised again. Its entry's other users may never do so, and the entry stays reserved.
void Membership::renew(const Mapping& mapping) {
  {
    const ProcessLock lock(LockName::kNamespaces);
    const Markers markers = mapping.markers();
    markers.create_if_missing();
    renewed_in_.store(markers.epoch());
    for (RaisedMarker* const marker : {&writer_, &daemon_, &client_}) marker->renew(markers);
    ClientSlot* const slot = mapping.tables.client(mapping.locker.load().client);
    if (slot != nullptr && slot->marker.load().epoch != client_.epoch()) {
      slot->marker.store({slot->marker.load().pid_namespace, client_.epoch(), slot->checksum()});
    }
  }
  prepare_for_more_namespaces(mapping, Wait::briefly());
}

void Membership::leave() {
  const ProcessLock lock(LockName::kNamespaces);
  for (RaisedMarker* const marker : {&writer_, &daemon_, &client_, &namespace_}) marker->lower();
  entered_in_.store(shm::Incarnation::kNone);
}

}  // namespace spaces::region
