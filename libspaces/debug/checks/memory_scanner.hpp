#pragma once

#include <cstddef>
#include <span>

#include "debug/checks/stop_the_world.hpp"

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
class MemoryScanner {
 public:
  // Takes the loader's lock, so it is made before the session.
  MemoryScanner();
  ~MemoryScanner();
  MemoryScanner(const MemoryScanner&) = delete;
  MemoryScanner& operator=(const MemoryScanner&) = delete;

  // Every writable mapping but the debug heap's, less the parts of stacks that are not in use. False without /proc.
  bool visit_roots(const StopTheWorld& world, MemoryVisitor& visitor) const;
  // Those pages of a range that the program has touched, and has not protected.
  void visit_touched(std::span<const std::byte> range, MemoryVisitor& visitor) const;

 private:
  [[nodiscard]] const std::byte* start_of_use(std::span<const std::byte> stack, bool is_main,
                                              const StopTheWorld& world) const;

  int page_map_;
  std::size_t thread_local_size_ = 0;
};

}  // namespace spaces::debug
