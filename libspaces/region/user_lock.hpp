#pragma once

#include "base/chunk.hpp"
#include "region/tables.hpp"

// spaces_chunk_lock: a second robust mutex, and the gate's flag, which sends every other call to wait for that mutex.
// The flag is set only by the mutex's holder, so whoever gets the mutex and finds the flag set knows of a death.
namespace spaces::region {

LockResult take_user_lock(Header& header);
// For the thread that holds it.
void release_user_lock(Header& header);
// 0 unless this thread holds it.
unsigned user_lock_depth(const Header& header);

void wait_for_user_lock(Header& header);

// Returns once no other thread holds the lock.
inline void pass_gate(Header& header) {
  if ((header.gate.load() & kGateLocked) != 0) [[unlikely]] {
    wait_for_user_lock(header);
  }
}

}  // namespace spaces::region
