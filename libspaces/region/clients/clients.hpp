#pragma once

#include <cstddef>

#include "region/clients/membership.hpp"
#include "region/pages/guard.hpp"

// The client table. When a client is gone, its leased blocks are freed. Its other blocks stay under its name until its
// slot is needed again.
namespace spaces::region {

// What a slot says about its process. Learning it takes system calls, so it is done before the mutex is taken.
struct ClientDetails {
  static ClientDetails of_this_process();

  shm::ProcessId process;
  shm::Namespaces namespaces;
  uid_t user = 0;
  shm::ProcessName name{};
  std::array<char, 65> host{};
};

// Looks at a few clients to see whether they have died, and frees slots for reuse if none is left. Call it before
// register_client.
void prepare_to_register(const Mapping& mapping, const Wait& wait);

// Gives this process a slot, or returns kNobody if the table is full.
ClientId register_client(const Guard& guard, Membership& membership, const ClientDetails& details);

// Counts this process as a client that has no slot.
void count_as_unslotted(const Guard& guard, Membership& membership);

// Records that a client has leases. Call it before the client's first lease.
void note_lease_holder(const Tables& tables, ClientSlot& slot);

// Makes this process's later holds of a lock name no client. Call it before taking the mutex for unregister_client,
// since a waiter takes a lock from a client whose marker is down.
void stop_locking_as_client(const Mapping& mapping);
// Ends this process's time as a client. Returns true if it may have leases, which free_orphaned_leases then frees.
bool unregister_client(const Guard& guard, Membership& membership, ClientId client);
// Ends this process's time as a client without the mutex. It counts as dead, and the next reap does the rest.
void abandon_slot(const Mapping& mapping, ClientId client);

// Finds the clients that have died, and frees their leased blocks. Returns how many blocks.
std::size_t reap(const Mapping& mapping, const Wait& wait = {});

// Ends all clients of a region that nobody else has mapped, and gives the region to this namespace. Its mutexes and
// pids may be those of another boot or machine.
void end_all_clients(const Mapping& mapping);

// Frees the leased blocks of the clients known to be gone. Returns how many.
std::size_t free_orphaned_leases(const Mapping& mapping, const Wait& wait = {});

}  // namespace spaces::region
