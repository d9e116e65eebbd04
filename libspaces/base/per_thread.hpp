#pragma once

#include <pthread.h>

#include <array>
#include <cstdint>
#include <new>
#include <utility>

#include "base/process_lock.hpp"
#include "base/thread_token.hpp"
#include "shm/memory.hpp"

namespace spaces::base {

// Threads that exist at one time have distinct numbers, and an ended thread's number is the next one given out.
enum class ThreadNumber : std::uint32_t {};

// Spaces out the searches for records whose threads have gone, so that starting N threads takes time linear in N. After
// a search that found none, the records may grow by an eighth before the next.
class SearchSchedule {
 public:
  // Called when a new record is needed. True if the caller should search first.
  bool is_due() { return ++wanted_ >= next_search_; }
  void note_search(bool found_any) {
    if (found_any) --wanted_;
    next_search_ = found_any ? 0 : wanted_ + wanted_ / 8;
  }

 private:
  std::uint32_t wanted_ = 0;
  std::uint32_t next_search_ = 0;
};

// One T for each thread. It is for state that is too large for static TLS, of which a dlopened library gets little. A T
// is never unmapped: when its thread ends, T::on_thread_exit() runs and the next new thread inherits it. If the thread
// ended without running our key destructor, T::on_thread_exit() runs in the thread that inherits it.
template <typename T>
class PerThread {
 public:
  struct Record {
    T value;
    ThreadNumber number{};
    Record* next = nullptr;
    Record* next_idle = nullptr;
    ThreadToken token{};
  };

  // Returns the calling thread's record, and makes one on first use. Null only if there is no memory for it.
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
    enum class State : std::uint8_t { kAbsent, kCreated, kDeleted };

    pthread_key_t key{};
    shm::Cell<State> state;

    ~ExitKey() {
      if (state.exchange(State::kDeleted) == State::kCreated) pthread_key_delete(key);
    }
  };

  [[gnu::noinline]] static Record* adopt() {
    bool was_abandoned = false;
    Record* const record = take_record(was_abandoned);
    if (record == nullptr) return nullptr;
    // These calls are made outside the lock, since they may call malloc.
    if (was_abandoned) record->value.on_thread_exit();
    mine_ = record;
    if (exit_key_.state.load() == ExitKey::State::kCreated) pthread_setspecific(exit_key_.key, record);
    return record;
  }

  static Record* take_record(bool& was_abandoned) {
    const ProcessLock lock(LockName::kTables);
    if (exit_key_.state.load() == ExitKey::State::kAbsent && pthread_key_create(&exit_key_.key, release) == 0) {
      exit_key_.state.store(ExitKey::State::kCreated);
    }
    Record* record = idle_;
    if (record != nullptr) {
      idle_ = record->next_idle;
    } else if (searches_.is_due()) {
      for (record = all_; record != nullptr && !record->token.take_if_abandoned();) record = record->next;
      was_abandoned = record != nullptr;
      searches_.note_search(was_abandoned);
    }
    if (record == nullptr) record = make_record();
    // A token that is held must never be unmapped, and dlclose unmaps the spare memory.
    if (record != nullptr && !is_in_spare_memory(record)) record->token.acquire();
    return record;
  }

  static Record* make_record() {
    std::byte* memory = shm::map_private(sizeof(Record)).data();
    if (memory == nullptr && spare_used_ + sizeof(Record) <= spare_memory_.size()) {
      memory = &spare_memory_[std::exchange(spare_used_, spare_used_ + sizeof(Record))];
    }
    if (memory == nullptr) return nullptr;
    all_ = new (memory) Record{.value = T(), .number = ThreadNumber{made_++}, .next = all_};
    return all_;
  }

  static bool is_in_spare_memory(const Record* record) {
    return reinterpret_cast<std::uintptr_t>(record) - reinterpret_cast<std::uintptr_t>(&spare_memory_) < spare_used_;
  }

  static void release(void* value) {
    auto* const record = static_cast<Record*>(value);
    record->value.on_thread_exit();
    mine_ = nullptr;
    const ProcessLock lock(LockName::kTables);
    if (!is_in_spare_memory(record)) record->token.release();
    record->next_idle = idle_;
    idle_ = record;
  }

  static constinit inline thread_local Record* mine_ = nullptr;
  static constinit inline Record* all_ = nullptr;
  static constinit inline Record* idle_ = nullptr;
  static constinit inline std::uint32_t made_ = 0;
  static constinit inline SearchSchedule searches_;
  static constinit inline ExitKey exit_key_;
  // A thread's first error is often that the process is out of memory, and its message needs a record.
  alignas(Record) static constinit inline std::array<std::byte, 4 * shm::kSystemPage> spare_memory_{};
  static constinit inline std::size_t spare_used_ = 0;
};

}  // namespace spaces::base
