#pragma once

#include "base/chunk.hpp"
#include "region/pages/mapping.hpp"
#include "region/pages/wait.hpp"

// The implementation of spaces_chunk_lock. It is the region's second lock, and a flag in the status word that makes
// every other call wait for that lock. Only the holder sets the flag, so whoever gets the lock and finds the flag set
// knows that the last holder died.
namespace spaces::region {

LockResult take_chunk_lock(const Mapping& mapping, const Wait& wait);
// Undoes one take_chunk_lock. The calling thread must hold the lock.
void release_chunk_lock(const Mapping& mapping);
// Returns how many times this thread holds the lock.
unsigned chunk_lock_depth(const Mapping& mapping);

bool wait_for_chunk_lock(const Mapping& mapping, const Wait& wait);
// Returns true once no other thread holds the lock, or false if the wait runs out.
inline bool wait_if_locked(const Mapping& mapping, const Wait& wait = {}) {
  return (mapping.tables.header().status.load() & kChunkLocked) == 0 || wait_for_chunk_lock(mapping, wait);
}

}  // namespace spaces::region
