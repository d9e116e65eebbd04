#include "shm/robust_mutex.hpp"

#include <immintrin.h>
#include <linux/futex.h>

#include <cerrno>

#if defined(__SANITIZE_THREAD__)
#define SPACES_TSAN 1
#elif defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define SPACES_TSAN 1
#endif
#endif

#ifdef SPACES_TSAN
#include <sanitizer/tsan_interface.h>
#endif

namespace spaces::shm {
namespace {

constexpr int kSpins = 100;
constexpr unsigned kIdBits = ProcessId::kPidBits;
constexpr std::uint64_t kIdMask = (1U << kIdBits) - 1;
constexpr std::uint64_t kStartMask = (1U << (64 - 2 * kIdBits)) - 1;

// ThreadSanitizer does not know pthread_mutex_clocklock.
void announce_lock([[maybe_unused]] pthread_mutex_t* mutex) {
#ifdef SPACES_TSAN
  __tsan_mutex_pre_lock(mutex, __tsan_mutex_try_lock);
  __tsan_mutex_post_lock(mutex, __tsan_mutex_try_lock, 0);
#endif
}

void initialize_mutex(pthread_mutex_t& mutex) {
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
  pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
  pthread_mutex_init(&mutex, &attributes);
  pthread_mutexattr_destroy(&attributes);
}

}  // namespace

void RobustMutex::initialize() {
  initialize_mutex(mutex_);
  record_.store(Record::kNone);
  thread_.store(0);
}

// An initialized mutex differs from zeros only in its kind.
void RobustMutex::initialize_if_zero() {
  pthread_mutex_t fresh;
  initialize_mutex(fresh);
  reinterpret_cast<Cell<int>&>(mutex_.__data.__kind).replace(0, fresh.__data.__kind);
}

RobustMutex::Acquired RobustMutex::lock() {
  for (;;) {
    if (const std::optional<Acquired> acquired = try_lock_for(kRetryEvery)) return *acquired;
  }
}

std::optional<RobustMutex::Acquired> RobustMutex::try_lock_for(Duration timeout) {
  const ProcessId self = this_process_as_known();
  const pid_t thread = this_thread();
  // Most holders leave within a microsecond, which is less than a sleep and a wake-up cost.
  for (int spin = 0; spin < kSpins && locking_thread() != 0; ++spin) _mm_pause();
  int result = pthread_mutex_trylock(&mutex_);
  if (result != 0 && result != EOWNERDEAD && timeout > Duration{}) result = wait(timeout);
  if (result != 0 && result != EOWNERDEAD) return std::nullopt;
  // Unlocking without this would make the mutex unusable for ever. If we die in turn, the next locker is told again.
  if (result == EOWNERDEAD) pthread_mutex_consistent(&mutex_);
  thread_.store(thread);
  record_.store(
      Record{(self.start_ticks() << kIdBits | static_cast<std::uint64_t>(self.pid())) << kIdBits | locking_thread()});
  return result == EOWNERDEAD ? Acquired::kOwnerDied : Acquired::kFree;
}

void RobustMutex::unlock() {
  record_.store(Record::kNone);
  thread_.store(0);
  pthread_mutex_unlock(&mutex_);
}

int RobustMutex::wait(Duration timeout) {
  const timespec deadline = to_timespec(now() + timeout);
  const int result = pthread_mutex_clocklock(&mutex_, CLOCK_MONOTONIC, &deadline);
  if (result == 0 || result == EOWNERDEAD) {
    announce_lock(&mutex_);
  } else if (result != ETIMEDOUT) {
    sleep_for(timeout);
  } else if (timeout >= kRetryEvery) {
    mark_unnoticed_death();
  }
  return result;
}

// The kernel misses some deaths: an exec from a thread other than the main one, a child of a raw fork (which locks
// under its parent's thread id), a thread that holds over 2,048 mutexes. This does to the lock word what the kernel
// would have.
void RobustMutex::mark_unnoticed_death() {
  const std::uint32_t word = lock_word().load();
  const std::uint32_t thread = word & FUTEX_TID_MASK;
  if (thread == 0) return;
  const Record record = record_.load();
  if (classify_hold(thread, record) != Hold::kNone) return;
  // Of several waiters, only the one that clears the record goes on, since the lock word could be a new holder's by
  // now.
  if (recorded_process(record, thread) && !record_.replace(record, Record::kNone)) return;
  const std::uint32_t dead_word = FUTEX_OWNER_DIED | FUTEX_WAITERS;
  if (!lock_word().replace(word, dead_word)) lock_word().replace(word | FUTEX_WAITERS, dead_word);
}

bool RobustMutex::held_by_this_thread() const { return thread_.load() == this_thread() && holder() == this_pid(); }

pid_t RobustMutex::holder() const {
  const std::uint32_t thread = locking_thread();
  if (thread == 0) return 0;
  const std::optional<ProcessId> process = recorded_process(record_.load(), thread);
  return process ? process->pid() : static_cast<pid_t>(thread);
}

std::optional<ProcessId> RobustMutex::recorded_process(Record record, std::uint32_t thread) {
  const auto bits = static_cast<std::uint64_t>(record);
  if ((bits & kIdMask) != thread) return std::nullopt;
  return ProcessId(static_cast<pid_t>(bits >> kIdBits & kIdMask), bits >> 2 * kIdBits);
}

RobustMutex::Hold RobustMutex::hold() const {
  const std::uint32_t thread = locking_thread();
  return thread == 0 ? Hold::kNone : classify_hold(thread, record_.load());
}

RobustMutex::Hold RobustMutex::classify_hold(std::uint32_t thread, Record record) const {
  const std::optional<ProcessId> process = recorded_process(record, thread);
  if (!process || process->pid() == 0) {
    return thread_is_gone(static_cast<pid_t>(thread)) ? Hold::kNone : Hold::kUnrecorded;
  }
  // Both fields are read again, because another thread may have locked, unlocked and ended between two holds of the
  // recorded one.
  const pid_t true_thread = thread_.load();
  const bool thread_ended = thread_is_gone(true_thread) && record_.load() == record && thread_.load() == true_thread;
  return thread_ended || liveness(*process, kStartMask) == Liveness::kDead ? Hold::kNone : Hold::kRecorded;
}

bool RobustMutex::well_formed() const {
  constexpr int kNotRecoverable = 0x7ffffffe;  // glibc's mark, in the owner field
  pthread_mutex_t fresh;
  initialize_mutex(fresh);
  return __atomic_load_n(&mutex_.__data.__kind, __ATOMIC_RELAXED) == fresh.__data.__kind &&
         __atomic_load_n(&mutex_.__data.__owner, __ATOMIC_RELAXED) != kNotRecoverable &&
         (locking_thread() != 0 || __atomic_load_n(&mutex_.__data.__lock, __ATOMIC_RELAXED) != int(FUTEX_WAITERS));
}

Cell<std::uint32_t>& RobustMutex::lock_word() { return reinterpret_cast<Cell<std::uint32_t>&>(mutex_.__data.__lock); }

std::uint32_t RobustMutex::locking_thread() const {
  return static_cast<std::uint32_t>(__atomic_load_n(&mutex_.__data.__lock, __ATOMIC_ACQUIRE)) & FUTEX_TID_MASK;
}

}  // namespace spaces::shm
