#pragma once

#include <pthread.h>

#include <cstdint>
#include <optional>

#include "shm/cell.hpp"
#include "shm/process.hpp"

namespace spaces::shm {

// A mutex in shared memory that passes to the next waiter when its holder dies, however it dies.
// Never unmap it while holding it: the thread's list of robust mutexes runs through it.
class RobustMutex {
 public:
  enum class Acquired : std::uint8_t { kFree, kOwnerDied };

  enum class Hold : std::uint8_t {
    kNone,        // it is free or its holder is dead, so lock() will get it
    kRecorded,    // it is held by a process that is alive, or may be
    kUnrecorded,  // seen for an instant around each lock and unlock, and for ever if stray bytes name a living thread
  };

  // Call this only while no other thread can reach the mutex.
  void initialize();
  // Initializes a mutex that is all zeros, and leaves any other alone. Any number of threads may call it at once.
  void initialize_if_zero();

  // No wait lasts longer than this, because a wake-up is lost when the woken waiter is killed before it takes the lock.
  static constexpr Duration kRetryEvery = std::chrono::milliseconds(5);

  Acquired lock();
  // Returns nothing if the time ran out. A timeout of 0 tries once. A wait of kRetryEvery ends with a look for a death
  // that the kernel missed.
  std::optional<Acquired> try_lock_for(Duration timeout);
  void unlock();

  [[nodiscard]] bool held_by_this_thread() const;

  // Returns the holder's pid, or 0 if there is none. It works through a read-only mapping.
  [[nodiscard]] pid_t holder() const;

  // Returns false if the mutex was overwritten, so that handing it to pthreads could hang or abort.
  [[nodiscard]] bool well_formed() const;

  // Says whether the mutex is held. It works through a read-only mapping, but only from the holder's PID namespace.
  [[nodiscard]] Hold hold() const;

 private:
  // Says who took the lock: the thread id that glibc put in the lock word, the pid, and the low bits of the start time.
  enum class Record : std::uint64_t { kNone = 0 };

  // Returns the process that `record` names, if the record belongs to `thread`.
  static std::optional<ProcessId> recorded_process(Record record, std::uint32_t thread);

  [[nodiscard]] Cell<std::uint32_t>& lock_word();
  [[nodiscard]] std::uint32_t locking_thread() const;
  [[nodiscard]] Hold classify_hold(std::uint32_t thread, Record record) const;
  int wait(Duration timeout);
  void mark_unnoticed_death();

  pthread_mutex_t mutex_;
  Cell<Record> record_;
  Cell<pid_t> thread_;
  [[maybe_unused]] std::uint32_t reserved_;
};

static_assert(sizeof(RobustMutex) == 56);

}  // namespace spaces::shm
