#include "region/pages/markers.hpp"

#include <cerrno>

#include "region/format/identity.hpp"

namespace spaces::region {
namespace {

constexpr std::uint64_t kFirstNamespaceMarker = 8;
constexpr std::uint64_t kFirstClientMarker = kFirstNamespaceMarker + kMaxNamespaces;
constexpr std::uint64_t kFirstUnslottedMarker = std::uint64_t{1} << 32U;
constexpr std::uint64_t kUnslottedMarkers = std::uint64_t{1} << 48U;

shm::SemaphoreIndex as_semaphore(Marker marker) { return static_cast<shm::SemaphoreIndex>(marker); }
shm::LockedByte as_byte(Marker marker) { return static_cast<shm::LockedByte>(marker); }

MarkerEpoch next_epoch(MarkerEpoch epoch) {
  return std::max(static_cast<MarkerEpoch>(static_cast<std::uint16_t>(static_cast<unsigned>(epoch) + 1)),
                  MarkerEpoch::kFirst);
}

}  // namespace

Marker marker_of(NamespaceIndex index) { return Marker{kFirstNamespaceMarker + static_cast<std::uint64_t>(index)}; }

Marker marker_of(ClientId client) { return Marker{kFirstClientMarker + static_cast<std::uint64_t>(client) - 1}; }

// Pids are not unique across namespaces, so the time is mixed in.
Marker new_unslotted_marker() {
  const auto seed = static_cast<std::uint64_t>(shm::now().count()) << 22U ^ static_cast<std::uint64_t>(shm::this_pid());
  return Marker{kFirstUnslottedMarker + (seed * 0x9e3779b97f4a7c15U >> 16U)};
}

bool Markers::is_alone() const { return backing_.kind() == Backing::Kind::kSegment && backing_.is_only_mapping(); }

shm::SemaphoreSignature Markers::signature() const {
  const auto address = static_cast<std::uint64_t>(tables_.header().identity.address);
  return {backing_.segment(), static_cast<std::uint16_t>(address / kRegionAlignment & 0x7fffU)};
}

std::optional<SemaphoreRecord> Markers::verified_set() const {
  const SemaphoreRecord record = tables_.header().semaphores.load();
  if (backing_.kind() != Backing::Kind::kSegment || record.epoch == MarkerEpoch::kNone) return std::nullopt;
  return shm::read_signature(record.set) == signature() ? std::optional(record) : std::nullopt;
}

void Markers::create_if_missing() const {
  Cell<SemaphoreRecord>& cell = tables_.header().semaphores;
  const SemaphoreRecord before = cell.load();
  errno = 0;
  // A set that this process may not read is still good for the others.
  if (backing_.kind() != Backing::Kind::kSegment || verified_set() || errno == EACCES) return;
  const std::optional<shm::SegmentStatus> status = backing_.segment_status();
  if (!status || status->removed) return;
  const std::size_t count = kFirstClientMarker + tables_.geometry().client_count;
  const std::optional<shm::SemaphoreSet> set = shm::create_semaphores(signature(), count, status->ownership);
  if (!set) return;
  cell.replace(before, {*set, next_epoch(before.epoch)});
  // A process that removes the segment reads the header afterwards, so either it sees this set or we see the removal.
  const std::optional<shm::SegmentStatus> now = backing_.segment_status();
  if (cell.load().set != *set || !now || now->removed) shm::remove_semaphores(*set);
}

void Markers::change_ownership(const shm::Ownership& ownership) const {
  if (const std::optional<SemaphoreRecord> record = verified_set()) shm::change_ownership(record->set, ownership);
}

void Markers::remove() const {
  if (const std::optional<SemaphoreRecord> record = verified_set()) shm::remove_semaphores(record->set);
}

MarkerEpoch Markers::epoch() const {
  return backing_.kind() == Backing::Kind::kFile ? MarkerEpoch::kFirst : tables_.header().semaphores.load().epoch;
}

std::optional<std::size_t> Markers::count(Marker marker, MarkerEpoch raised_in) const {
  if (raised_in == MarkerEpoch::kNone || backing_.kind() == Backing::Kind::kArea) return std::nullopt;
  if (backing_.kind() == Backing::Kind::kFile) return backing_.file().count_locked(as_byte(marker), 1);
  const SemaphoreRecord record = tables_.header().semaphores.load();
  if (record.epoch != raised_in) return std::nullopt;
  const std::optional<unsigned> value = shm::semaphore_value(record.set, as_semaphore(marker));
  // Only a zero can do harm, so only then is the signature read, which costs several system calls.
  if (value == 0U && verified_set() != record) return std::nullopt;
  return value;
}

std::optional<std::size_t> Markers::count_unslotted() const {
  if (backing_.kind() != Backing::Kind::kFile) return std::nullopt;
  return backing_.file().count_locked(shm::LockedByte{kFirstUnslottedMarker}, kUnslottedMarkers);
}

pid_t Markers::last_to_change(Marker marker, MarkerEpoch raised_in) const {
  const SemaphoreRecord record = tables_.header().semaphores.load();
  const bool is_current = raised_in != MarkerEpoch::kNone && record.epoch == raised_in;
  return backing_.kind() == Backing::Kind::kSegment && is_current
             ? shm::last_to_change(record.set, as_semaphore(marker))
             : 0;
}

shm::Liveness Markers::liveness_of(const ClientSlot& slot) const {
  const ClientMarker recorded = slot.marker.load();
  if (recorded.checksum != slot.checksum()) return shm::Liveness::kUnknown;
  const Marker marker = marker_of(tables_.id_of(slot));
  const std::optional<std::size_t> raised = count(marker, recorded.epoch);
  if (raised != 0U) return raised ? shm::Liveness::kAlive : shm::Liveness::kUnknown;
  // The kernel also lowers the semaphores of a live process that leaves the IPC namespace. /proc may show that.
  const bool still_runs =
      shm::liveness_since(last_to_change(marker, recorded.epoch), slot.attached.load()) == shm::Liveness::kAlive;
  return still_runs ? shm::Liveness::kAlive : shm::Liveness::kDead;
}

MarkerEpoch RaisedMarker::raise(const Markers& markers, Marker marker) {
  lower();
  *this = {};
  raised_in_ = shm::this_incarnation();
  marker_ = marker;
  signature_ = markers.signature();
  if (markers.backing_.kind() == Backing::Kind::kFile) {
    file_lock_ = markers.backing_.file().lock_while_mapped(as_byte(marker));
    if (!file_lock_.empty()) set_.epoch = MarkerEpoch::kFirst;
  } else if (const std::optional<SemaphoreRecord> record = markers.verified_set()) {
    if (shm::raise_semaphore(record->set, as_semaphore(marker))) set_ = *record;
  }
  return set_.epoch;
}

void RaisedMarker::renew(const Markers& markers) {
  if (raised_in_ != shm::this_incarnation() || set_.epoch == markers.epoch()) return;
  set_ = {};  // the old set is gone, and its id may name another by now
  raise(markers, marker_);
}

void RaisedMarker::lower() {
  if (epoch() != MarkerEpoch::kNone) {
    shm::unmap(file_lock_);
    // The set's id may name another by now, or in the IPC namespace to which this process has moved.
    const bool is_same_set = file_lock_.empty() && shm::read_signature(set_.set) == signature_;
    if (is_same_set) shm::lower_semaphore(set_.set, as_semaphore(marker_));
  }
  raised_in_ = shm::Incarnation::kNone;
}

}  // namespace spaces::region
