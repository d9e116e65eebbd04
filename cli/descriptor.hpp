#pragma once

#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <string>

#include "inspect/error.hpp"

namespace spaces::cli {

// Owns a file descriptor, or -1.
class Descriptor {
 public:
  explicit Descriptor(int number) : number_(number) {}
  Descriptor(const Descriptor&) = delete;
  Descriptor& operator=(const Descriptor&) = delete;
  ~Descriptor() {
    if (number_ >= 0) close(number_);
  }

  [[nodiscard]] int number() const { return number_; }

 private:
  int number_;
};

[[noreturn]] inline void fail_with_errno(const std::string& what, int error = errno) {
  throw inspect::Error(SPACES_ERR_SYSTEM, what + ": " + std::strerror(error));
}

}  // namespace spaces::cli
