#pragma once

#include <cstdint>

#include "base/fork.hpp"

namespace spaces::base {

// Every process-wide lock, in the order in which they nest. Each is a ForkSafeMutex.
enum class LockName : std::uint8_t {
  kAttachments,  // which regions this process has mapped
  kAreas,        // held with the mutex of any area chunk, of which a forked child gets a copy that nobody would unlock
  kTables,       // handles, the address map, thread records
  kDebug,        // all that the debug heap knows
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
