#pragma once

#include "base/chunk.hpp"
#include "region/format/tables.hpp"

// spaces_chunk_lock: a second robust mutex, and the status's flag, which sends every other call to wait for that mutex.
// The flag is set only by the mutex's holder, so whoever gets the mutex and finds the flag set knows of a death.
namespace spaces::region {

LockResult take_chunk_lock(Header& header);
// For the thread that holds it.
void release_chunk_lock(Header& header);
// 0 unless this thread holds it.
unsigned chunk_lock_depth(const Header& header);

void wait_for_chunk_lock(Header& header);

// Returns once no other thread holds the lock.
inline void wait_if_locked(Header& header) {
  if ((header.status.load() & kChunkLocked) != 0) [[unlikely]] {
    wait_for_chunk_lock(header);
  }
}

}  // namespace spaces::region
