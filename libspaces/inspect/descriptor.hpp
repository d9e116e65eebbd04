#pragma once

#include <fcntl.h>
#include <unistd.h>

#include <utility>

namespace spaces::inspect {

// Owns a file descriptor, or none.
class Descriptor {
 public:
  Descriptor() = default;
  explicit Descriptor(int number) : number_(number) {}
  Descriptor(Descriptor&& other) noexcept : number_(std::exchange(other.number_, -1)) {}
  Descriptor& operator=(Descriptor&& other) noexcept {
    std::swap(number_, other.number_);
    return *this;
  }
  ~Descriptor() {
    if (number_ >= 0) close(number_);
  }

  [[nodiscard]] int number() const { return number_; }
  explicit operator bool() const { return number_ >= 0; }

 private:
  int number_ = -1;
};

// Call it first. If the program was started with a standard stream closed, the next file or socket would get its
// number, and then its messages. What takes the place refuses reads and writes, as a closed one does.
inline void reserve_standard_descriptors() {
  for (const int number : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (fcntl(number, F_GETFD) < 0) open("/", O_PATH | O_CLOEXEC);
  }
}

}  // namespace spaces::inspect
