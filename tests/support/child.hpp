#pragma once

#include <sys/mman.h>
#include <sys/types.h>

#include <chrono>
#include <functional>
#include <new>

namespace spaces::test {

// A forked process that runs `body`, and exits with 0 unless an expectation in it failed. It is killed if it outlives
// this object, or the test program.
class Child {
 public:
  explicit Child(const std::function<void()>& body);
  Child(Child&& other) noexcept : pid_(other.pid_), ended_(other.ended_), status_(other.status_) {
    other.ended_ = true;
  }
  Child& operator=(Child&&) = delete;
  ~Child() { kill(); }

  [[nodiscard]] pid_t pid() const { return pid_; }

  // Waits for its end, and returns its status as waitpid gives it.
  int wait();
  bool succeeded() { return wait() == 0; }
  // Each returns once it has happened.
  void kill();
  void stop() const;
  void resume() const;

 private:
  pid_t pid_;
  bool ended_ = false;
  int status_ = 0;
};

// A value that a test shares with the children that it forks later.
template <typename T>
class Shared {
 public:
  Shared() : value_(new(mmap(nullptr, sizeof(T), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0)) T()) {}
  Shared(const Shared&) = delete;
  Shared& operator=(const Shared&) = delete;
  ~Shared() { munmap(value_, sizeof(T)); }

  T& operator*() const { return *value_; }
  T* operator->() const { return value_; }

 private:
  T* value_;
};

// Polls until the condition holds. The limit only keeps a broken test from hanging.
bool eventually(const std::function<bool()>& condition, std::chrono::milliseconds limit = std::chrono::seconds(60));

[[noreturn]] void sleep_until_killed();

}  // namespace spaces::test
