#pragma once

#include <cstddef>

#include "region/pages/guard.hpp"

// The client table. When a client is gone, its leased blocks are freed. Its other blocks stay under its name until its
// slot is needed again.
namespace spaces::region {

// Looks at a few clients to see whether they have died, and frees slots for reuse if none is left. Call it before
// register_client.
void prepare_to_register(const Mapping& mapping);

// Gives this process a slot, or returns kNobody if the table is full.
ClientId register_client(const Guard& guard);

// Counts this process as a client that has no slot.
void count_as_unslotted(const Guard& guard);

// Records that a client has leases. Call it before the client's first lease.
void note_lease_holder(const Tables& tables, ClientSlot& slot);

// Ends this process's time as a client. Returns true if it may have leases, which free_orphaned_leases then frees.
bool unregister_client(const Guard& guard, ClientId client);

// Finds the clients that have died, and frees their leased blocks. Returns how many blocks.
std::size_t reap(const Mapping& mapping);

// Ends all clients of a region that nobody else has mapped, and gives the region to this namespace. Its mutexes and
// pids may be those of another boot or machine.
void end_all_clients(const Mapping& mapping);

// Frees the leased blocks of the clients known to be gone. Returns how many.
std::size_t free_orphaned_leases(const Mapping& mapping);

}  // namespace spaces::region
