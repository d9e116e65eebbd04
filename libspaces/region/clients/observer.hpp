#pragma once

#include "base/text.hpp"
#include "region/clients/namespaces.hpp"
#include "region/pages/mapping.hpp"

namespace spaces::region {

// Says what this process can tell about a chunk's clients, from whichever namespace it is in. It combines two kinds of
// evidence: /proc, where the client's pid means the same here, and the client's marker. Where there is neither, the
// answer is unknown, never dead. It takes no lock and writes nothing, so the mapping may be read-only.
class Observer {
 public:
  // `self` is this process's own slot.
  Observer(const Tables& tables, const Backing& backing, ClientId self = ClientId::kNobody);
  explicit Observer(const Mapping& mapping) : Observer(mapping.tables, mapping.backing, mapping.locker.load().client) {}

  // Returns whether the pids of the chunk's first namespace are this process's too.
  [[nodiscard]] bool knows_first_namespace() const { return match_ <= NamespaceMatch::kSamePids; }
  // Returns whether the users of a namespace's mutexes are in this process's PID namespace.
  [[nodiscard]] bool is_own_namespace(NamespaceIndex index) const;

  // Says whether the process in an active slot still runs.
  [[nodiscard]] shm::Liveness liveness_of(const ClientSlot& slot) const;
  // Returns whether the slot's pid is one of this process's PID namespace.
  [[nodiscard]] bool shares_pids_with(const ClientSlot& slot) const;
  // Returns the pid of a slot's process as this PID namespace knows it, or 0 if it has none here or that is unknown.
  [[nodiscard]] pid_t local_pid(const ClientSlot& slot) const;
  // Returns the inode number of a slot's PID namespace, as `lsns` shows it.
  [[nodiscard]] shm::PidNamespace pid_namespace_of(const ClientSlot& slot) const;

  // Appends `process 4242 (worker)`, or `process 1 (worker) of PID namespace 4026532301, which is process 4242 here`.
  void describe(const ClientSlot& slot, Text& text) const;
  // Appends a description of the process that holds a lock.
  void describe_holder(LockKind kind, Text& text) const;

 private:
  [[nodiscard]] shm::Liveness liveness_by_pid(const ClientSlot& slot, bool is_upgraded) const;

  const Tables& tables_;
  Markers markers_;
  ClientId self_;
  shm::Namespaces own_;
  NamespaceMatch match_;
};

// Returns whether a slot was taken by a program of release 0.1.0.
inline bool is_old_program(const ClientSlot& slot) { return slot.marker.load().checksum != slot.checksum(); }

}  // namespace spaces::region
