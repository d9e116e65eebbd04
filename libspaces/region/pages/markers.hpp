#pragma once

#include <optional>
#include <span>

#include "region/format/tables.hpp"
#include "region/pages/backing.hpp"

// A marker shows that a process lives, to processes of any PID namespace and without /proc. The process raises it, and
// the kernel lowers it when the process ends. A segment's markers are semaphores, a file's are locks on single bytes,
// and an area has none.
//
// Somebody may remove the semaphores at any time. Whoever relies on a marker therefore records the epoch in which it
// was raised, and a marker of an earlier epoch reads as unknown, never as lowered.
namespace spaces::region {

enum class Marker : std::uint64_t {
  kWriters = 0,  // raised by each process that has a segment mapped for writing, except those of release 0.1.0
  kDaemons = 1,  // raised by each process that keeps a segment mapped without being a client
};
Marker marker_of(NamespaceIndex index);
Marker marker_of(ClientId client);
// Returns a marker of this process's own, for a client of a file that found no slot.
Marker new_unslotted_marker();

class Markers {
 public:
  Markers(const Tables& tables, const Backing& backing) : tables_(tables), backing_(backing) {}

  // Makes the segment's semaphores if it has none, or if they were removed. On failure the segment does without.
  void create_if_missing() const;
  // Gives the semaphores the segment's new owner and mode.
  void change_ownership(const shm::Ownership& ownership) const;
  // Removes the semaphores of a segment that has been removed.
  void remove() const;

  // Returns the epoch in which a marker would be raised now. It makes no system call.
  [[nodiscard]] MarkerEpoch epoch() const;
  // Returns how many processes have raised a marker, or nothing if that is unknown or `raised_in` is over. For a file
  // the answer is 0 or 1.
  [[nodiscard]] std::optional<std::size_t> count(Marker marker, MarkerEpoch raised_in) const;
  [[nodiscard]] std::optional<std::size_t> count_unslotted() const;
  // Returns the last process to raise or lower a marker, as the caller's PID namespace knows it, or 0.
  [[nodiscard]] pid_t last_to_change(Marker marker, MarkerEpoch raised_in) const;

  // Returns true only if it is certain that no other process has the segment mapped, so that none needs a marker.
  [[nodiscard]] bool is_alone() const;
  // Says what a slot's marker shows of its client.
  [[nodiscard]] shm::Liveness liveness_of(const ClientSlot& slot) const;

 private:
  friend class RaisedMarker;

  [[nodiscard]] shm::SemaphoreSignature signature() const;
  // Returns the segment's set, unless it is gone or its id now names another.
  [[nodiscard]] std::optional<SemaphoreRecord> verified_set() const;

  const Tables& tables_;
  const Backing& backing_;
};

// A marker that this process has raised. A forked child's copy counts as lowered. The caller of raise holds
// LockName::kNamespaces, which keeps other threads from forking.
class RaisedMarker {
 public:
  // Lowers the marker that this object held, and raises `marker`. Returns kNone if it cannot be raised.
  MarkerEpoch raise(const Markers& markers, Marker marker);
  // Raises the marker again if its epoch is over. Does nothing if it was lowered or never asked for.
  void renew(const Markers& markers);
  void lower();

  [[nodiscard]] MarkerEpoch epoch() const { return raised_in_ == shm::this_incarnation() ? set_.epoch : MarkerEpoch{}; }

 private:
  shm::Incarnation raised_in_ = shm::Incarnation::kNone;
  Marker marker_{};
  SemaphoreRecord set_;
  shm::SemaphoreSignature signature_;
  std::span<std::byte> file_lock_;
};

}  // namespace spaces::region
