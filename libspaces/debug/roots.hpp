#pragma once

#include <cstddef>
#include <span>

#include "debug/pause.hpp"

// The memory in which a pointer keeps a block from being a leak.
namespace spaces::debug {

class MemoryVisitor {
 public:
  // The bytes can be read.
  virtual void visit(std::span<const std::byte> bytes) = 0;

 protected:
  ~MemoryVisitor() = default;
};

// Reading the process without faulting, and without making untouched pages resident.
class Roots {
 public:
  // Takes the loader's lock, so it is made before the session.
  Roots();
  ~Roots();
  Roots(const Roots&) = delete;
  Roots& operator=(const Roots&) = delete;

  // Every writable mapping but the debug heap's, less the parts of stacks that are not in use. False without /proc.
  bool visit_all(const Pause& pause, MemoryVisitor& visitor) const;
  // Those pages of a range that the program has touched, and has not protected.
  void visit_touched(std::span<const std::byte> range, MemoryVisitor& visitor) const;

 private:
  [[nodiscard]] const std::byte* start_of_use(std::span<const std::byte> stack, bool is_main, const Pause& pause) const;

  int page_map_;
  std::size_t thread_local_size_ = 0;
};

}  // namespace spaces::debug
