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
  enum class Acquired : std::uint8_t { kFree, kFromTheDead };

  // Only while no other thread can reach it.
  void initialize();

  Acquired lock();
  void unlock();

  [[nodiscard]] bool held_by_this_thread() const;

  // The holder's pid, or 0 if there is none. Safe through a read-only mapping.
  [[nodiscard]] pid_t holder() const;

  // False if its bytes were overwritten, so that handing it to pthreads could hang or abort.
  [[nodiscard]] bool well_formed() const;

  // False if it stays locked for `patience` in the name of a thread that left no record of taking it. Stray bytes in
  // the lock word look like that, and lock() would wait for them for ever.
  [[nodiscard]] bool holder_accounted_for(Duration patience) const;

 private:
  // Who took the lock: the thread id that glibc put in the lock word, the pid, and the low bits of the start time.
  enum class Record : std::uint64_t { kNone = 0 };

  // The process that `record` names, if it speaks of `thread`.
  static std::optional<ProcessId> recorded_process(Record record, std::uint32_t thread);

  [[nodiscard]] Cell<std::uint32_t>& lock_word();
  [[nodiscard]] std::uint32_t locking_thread() const;
  int wait_briefly();
  void mark_unnoticed_death();

  pthread_mutex_t mutex_;
  Cell<Record> record_;
  Cell<pid_t> thread_;
  std::uint32_t reserved_;
};

static_assert(sizeof(RobustMutex) == 56);

}  // namespace spaces::shm
