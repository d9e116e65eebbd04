#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

namespace spaces::shm {

// After mlockall(MCL_FUTURE) the kernel makes the whole of each new mapping resident, which a sparse chunk must not be.
// While an object of this class exists, such a process is switched to locking new mappings page by page instead. In any
// other process it does nothing. Scopes may nest, and only the outermost makes system calls.
class [[nodiscard]] NoPopulate {
 public:
  NoPopulate();
  ~NoPopulate();
  NoPopulate(const NoPopulate&) = delete;
  NoPopulate& operator=(const NoPopulate&) = delete;

  // Unlocks a new shared mapping, since locked pages cannot be given back, and leaves it out of core dumps, which would
  // read every hole and so make it resident.
  void keep_sparse(std::span<std::byte> range) const;

 private:
  enum class Locking : std::uint8_t { kUnknown, kNone, kOnFault, kAtOnce };

  static Locking probe();

  static constinit inline thread_local Locking of_outermost_ = Locking::kUnknown;

  Locking locking_;
  bool is_outermost_;
};

}  // namespace spaces::shm
