#pragma once

#include <chrono>
#include <functional>
#include <string>
#include <vector>

#include "support/child.hpp"

namespace spaces::test {

struct Outcome {
  int status = 0;  // as a shell gives it: the exit code, or 128 plus the signal
  std::string out;
  std::string err;
};

// A program that runs beside the test, with no input, and whose output is kept. It is killed if it outlives this
// object.
class Program {
 public:
  // The first word is looked up in PATH. `prepare` runs in the new process just before the exec.
  explicit Program(const std::vector<std::string>& words, const std::function<void()>& prepare = {});
  Program(const Program&) = delete;
  Program& operator=(const Program&) = delete;
  ~Program();

  [[nodiscard]] pid_t pid() const { return child_.pid(); }
  // What it has written so far.
  [[nodiscard]] std::string out() const;
  [[nodiscard]] std::string err() const;

  // Waits for its end. The limit only keeps a broken test from hanging: after it the program is killed.
  Outcome finish(std::chrono::milliseconds limit = std::chrono::seconds(60));

 private:
  int out_;
  int err_;
  Child child_;
};

inline Outcome run_program(const std::vector<std::string>& words, const std::function<void()>& prepare = {}) {
  return Program(words, prepare).finish();
}

}  // namespace spaces::test
