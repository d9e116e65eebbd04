#pragma once

#include <pthread.h>

#include <cstdint>
#include <new>

#include "base/process_lock.hpp"
#include "shm/memory.hpp"

namespace spaces::base {

// Threads that exist at one time have distinct numbers, and an ended thread's number is the next one given out.
enum class ThreadNumber : std::uint32_t {};

// One T for each thread, for state too large for static TLS, of which a dlopened library gets little. A T is never
// unmapped: when its thread ends, T::on_thread_exit() runs and the next new thread inherits it.
template <typename T>
class PerThread {
 public:
  struct Record {
    T value;
    ThreadNumber number{};
    Record* next = nullptr;
    Record* next_idle = nullptr;
  };

  // Null only if there is no memory for it.
  static Record* mine() { return mine_ != nullptr ? mine_ : adopt(); }
  static Record* mine_if_any() { return mine_; }

  template <typename Visit>
  static void for_each(Visit visit) {
    const ProcessLock lock(LockName::kTables);
    for (Record* record = all_; record != nullptr; record = record->next) visit(record->value);
  }

 private:
  // A library that is unloaded must not leave its destructor behind.
  struct ExitKey {
    pthread_key_t key{};
    bool created = false;

    ~ExitKey() {
      if (created) pthread_key_delete(key);
    }
  };

  [[gnu::noinline]] static Record* adopt() {
    mine_ = take_record();
    // Outside the lock, since this may call malloc.
    if (mine_ != nullptr && exit_key_.created) pthread_setspecific(exit_key_.key, mine_);
    return mine_;
  }

  static Record* take_record() {
    const ProcessLock lock(LockName::kTables);
    if (!exit_key_.created) exit_key_.created = pthread_key_create(&exit_key_.key, release) == 0;
    if (Record* const record = idle_) {
      idle_ = record->next_idle;
      return record;
    }
    std::byte* const memory = shm::map_private(sizeof(Record)).data();
    if (memory == nullptr) return nullptr;
    all_ = new (memory) Record{.value = T(), .number = ThreadNumber{made_++}, .next = all_};
    return all_;
  }

  static void release(void* value) {
    auto* const record = static_cast<Record*>(value);
    record->value.on_thread_exit();
    mine_ = nullptr;
    const ProcessLock lock(LockName::kTables);
    record->next_idle = idle_;
    idle_ = record;
  }

  static constinit inline thread_local Record* mine_ = nullptr;
  static constinit inline Record* all_ = nullptr;
  static constinit inline Record* idle_ = nullptr;
  static constinit inline std::uint32_t made_ = 0;
  static constinit inline ExitKey exit_key_;
};

}  // namespace spaces::base
