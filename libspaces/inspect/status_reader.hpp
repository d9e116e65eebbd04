#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "inspect/problems.hpp"
#include "region/chunk/admin_handle.hpp"
#include "region/clients/observer.hpp"
#include "region/pages/region_lock.hpp"

namespace spaces::inspect {

struct Counters {
  std::size_t size = 0;
  std::size_t ceiling = 0;  // 0 if there is none
  std::size_t floor = 0;
  std::size_t footprint = 0;
  std::size_t idle_bytes = 0;  // free pages that have not been given back
  std::uint64_t repairs = 0;
  std::uint64_t ceiling_refusals = 0;
  std::uint64_t full_refusals = 0;
  std::uint64_t quota_refusals = 0;
};

struct LockState {
  bool is_ours = false;        // this process holds it
  pid_t holder = 0;            // 0 if the lock is free
  std::uint64_t sequence = 0;  // changes when the lock is taken, and so tells one hold from the next
};

// What one slot of the client table says about leases.
struct SlotLeases {
  std::optional<shm::ProcessId> holder;  // the slot's client, if it is attached and has taken a lease
  bool awaits_reap = false;              // the client is gone, and its leases are not all freed yet
};

// How often one client was refused at its quota.
struct ClientRefusals {
  region::ClientId client{};
  shm::ProcessId process;
  std::uint64_t count = 0;
};

// Answers the daemon's questions about a chunk, so that the daemon needs no knowledge of the stored format. No call
// takes a lock or writes, and only first_problem reads the slabs. The handle must outlive the reader.
class StatusReader {
 public:
  explicit StatusReader(const region::AdminHandle& admin);

  [[nodiscard]] bool has_huge_pages() const;

  [[nodiscard]] Counters counters() const;
  // Returns the state of the allocator's own mutex.
  [[nodiscard]] LockState mutex() const;
  // Returns the state of the lock that spaces_chunk_lock takes.
  [[nodiscard]] LockState user_lock() const;

  // Whether a process seems to have died holding the mutex or the lock. A holder that is just releasing one can cause a
  // false positive.
  [[nodiscard]] bool may_need_repair() const;
  // Whether any client attached while the client table was full.
  [[nodiscard]] bool has_unslotted_clients() const;
  // Whether a shrink could give memory back: there are free pages above the floor, or slabs that may have emptied.
  [[nodiscard]] bool may_have_idle_memory() const;
  // Whether some page is not resident, and both the ceiling and a footprint of `goal` have room for it.
  [[nodiscard]] bool has_room_to_prefault(std::size_t goal) const;
  // Returns the clients in the client table that were ever refused at a quota.
  [[nodiscard]] std::vector<ClientRefusals> refused_clients() const;

  // Returns an entry for each slot of the client table, or none at all if no client has taken a lease.
  [[nodiscard]] std::vector<SlotLeases> leases_by_slot() const;
  // Whether the client in this slot still runs. Reads /proc.
  [[nodiscard]] shm::Liveness liveness_of_slot(std::size_t index) const;
  // Returns the pid of the client in this slot as this PID namespace knows it, or 0 if it has none here.
  [[nodiscard]] pid_t local_pid_of_slot(std::size_t index) const;

  // Whether the header holds impossible values, or another identity than when the reader was made. Costs a few loads.
  [[nodiscard]] bool header_was_overwritten() const;
  // Checks all of the chunk's tables, and returns the first thing that is wrong.
  [[nodiscard]] std::optional<Problem> first_problem() const;

 private:
  [[nodiscard]] LockState lock_state(region::LockKind kind, std::uint64_t sequence) const;

  const region::Tables& tables_;
  const region::Identity identity_;
  const region::Observer observer_;
};

}  // namespace spaces::inspect
