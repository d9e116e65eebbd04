#pragma once

#include <cstdint>

#include "base/fork.hpp"

namespace spaces::base {

// Every process-wide lock, in the order in which they nest. Each is a ForkSafeMutex.
enum class LockName : std::uint8_t {
  kAttachments,  // guards the list of regions that this process has mapped
  kNamespaces,   // keeps two threads from taking a chunk over at once
  kAreas,        // held together with an area's mutex, so that a forked child never gets a locked copy of it
  kTables,       // guards the handles, the address map and the per-thread records
  kDebug,        // guards all of the debug heap's data
  kCount,
};

class [[nodiscard]] ProcessLock {
 public:
  explicit ProcessLock(LockName name);
  ~ProcessLock();
  ProcessLock(const ProcessLock&) = delete;
  ProcessLock& operator=(const ProcessLock&) = delete;

 private:
  LockName name_;
};

}  // namespace spaces::base
