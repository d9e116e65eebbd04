#pragma once

#include <cstdint>

namespace spaces::base {

// Every process-wide lock, in the order in which they nest. Fork takes them all, so a child finds what they guard
// whole.
enum class LockName : std::uint8_t {
  kAttachments,  // which regions this process has mapped
  kAreas,        // held with the mutex of any area chunk, of which a forked child gets a copy that nobody would unlock
  kTables,       // handles, the address map, thread records; never held across a wait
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

// For locks that nest inside all of the above.
struct ForkHooks {
  void (*before)();
  void (*after)(bool in_child);
};
void set_fork_hooks(const ForkHooks& hooks);

// Acts once. Handlers that are registered first lock last, so others' may still wait for a thread that is allocating.
void register_fork_handlers();

// From now on a fork takes no lock.
void disable_fork_handlers();

}  // namespace spaces::base
