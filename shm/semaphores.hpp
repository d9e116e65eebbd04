#pragma once

#include <sys/types.h>

#include <cstdint>
#include <optional>

#include "shm/ipc_types.hpp"

// The System V semaphore set that goes with a segment. A process raises a semaphore with SEM_UNDO, so the kernel lowers
// it when the process ends, and anybody in the IPC namespace can read that.
//
// The first semaphores of a set hold a signature, which tells it from other programs' sets and names its segment. The
// indexes that these functions take start after the signature.
namespace spaces::shm {

enum class SemaphoreSet : std::int32_t {};
enum class SemaphoreIndex : std::uint16_t {};

struct SemaphoreSignature {
  SegmentId segment{};
  std::uint16_t nonce = 0;  // 15 bits that tell segments with equal ids apart

  bool operator==(const SemaphoreSignature&) const = default;
};

// Makes a signed set with the segment's owner and mode. It may return a set that this user made for the segment before.
std::optional<SemaphoreSet> create_semaphores(SemaphoreSignature signature, std::size_t count,
                                              const Ownership& ownership);
bool change_ownership(SemaphoreSet set, const Ownership& ownership);
bool remove_semaphores(SemaphoreSet set);
// Removes the set that create_semaphores made for a segment, if it got the key that it asks for first.
void remove_semaphores_of(SegmentId segment);

// Returns nothing if the set is gone, cannot be read, or has no signature.
std::optional<SemaphoreSignature> read_signature(SemaphoreSet set);

bool raise_semaphore(SemaphoreSet set, SemaphoreIndex index);
void lower_semaphore(SemaphoreSet set, SemaphoreIndex index);
std::optional<unsigned> semaphore_value(SemaphoreSet set, SemaphoreIndex index);
// Returns the last process to change a semaphore, as the caller's PID namespace knows it, or 0 if it does not.
pid_t last_to_change(SemaphoreSet set, SemaphoreIndex index);

// Steps through the signed sets of this IPC namespace that the caller may read.
class SemaphoreScan {
 public:
  struct Found {
    SemaphoreSet set{};
    SegmentId segment{};
    Ownership ownership;
  };

  SemaphoreScan();
  std::optional<Found> next();

 private:
  int index_ = 0;
  int last_index_;
};

}  // namespace spaces::shm
