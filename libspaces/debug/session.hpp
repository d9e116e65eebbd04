#pragma once

#include "base/process_lock.hpp"
#include "debug/store.hpp"

namespace spaces::debug {

// One thread's turn with the store: it holds the lock, and has made the metadata writable. No report is delivered, and
// nothing calls malloc, during one.
class [[nodiscard]] Session {
 public:
  // Makes the store if there is none yet. The options debug_addresses and debug_protect are read then.
  static bool start(Fault& fault);
  static bool has_started();

  Session();
  ~Session();
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;

  Store* operator->() const { return &store_; }
  Store& operator*() const { return store_; }

  // For what is written outside sessions, and so is never write-protected: the chunks and their locks.
  [[nodiscard]] Vault& lobby() const;

  // These need no session. The ranges are empty until the store is made.
  static std::span<std::byte> blocks();
  static std::span<std::byte> metadata();
  static bool is_open_in_this_thread();

 private:
  ProcessLock lock_{LockName::kDebug};
  heap::system::KeepErrno keep_;
  Store& store_;
};

}  // namespace spaces::debug
