#pragma once

#include "base/chunk.hpp"
#include "region/format/tables.hpp"

// The implementation of spaces_chunk_lock. It is a second robust mutex, and a flag in the status word that makes every
// other call wait for that mutex. Only the mutex's holder sets the flag, so whoever gets the mutex and finds the flag
// set knows that the last holder died.
namespace spaces::region {

LockResult take_chunk_lock(Header& header);
// Undoes one take_chunk_lock. The calling thread must hold the lock.
void release_chunk_lock(Header& header);
// Returns how many times this thread holds the lock.
unsigned chunk_lock_depth(const Header& header);

void wait_for_chunk_lock(Header& header);

// Returns once no other thread holds the lock.
inline void wait_if_locked(Header& header) {
  if ((header.status.load() & kChunkLocked) != 0) [[unlikely]] {
    wait_for_chunk_lock(header);
  }
}

}  // namespace spaces::region
