#pragma once

#include <cstddef>
#include <span>

#include "debug/checks/stop_the_world.hpp"

namespace spaces::debug {

class MemoryVisitor {
 public:
  // Receives a range of memory that is safe to read.
  virtual void visit(std::span<const std::byte> bytes) = 0;

 protected:
  ~MemoryVisitor() = default;
};

// Reads the process's memory for the leak check, without faulting and without making untouched pages resident.
class MemoryScanner {
 public:
  // Takes the loader's lock, so it must be constructed before the heap is locked.
  MemoryScanner();
  ~MemoryScanner();
  MemoryScanner(const MemoryScanner&) = delete;
  MemoryScanner& operator=(const MemoryScanner&) = delete;

  // Visits the root set of the leak check: every writable mapping but the debug heap's, without the unused parts of
  // stacks. Returns false if /proc cannot be read.
  bool visit_roots(const StopTheWorld& world, MemoryVisitor& visitor) const;
  // Visits those pages of a range that the program has touched and has not protected.
  void visit_touched(std::span<const std::byte> range, MemoryVisitor& visitor) const;

 private:
  [[nodiscard]] const std::byte* start_of_use(std::span<const std::byte> stack, bool is_main,
                                              const StopTheWorld& world) const;

  int page_map_;
  std::size_t thread_local_size_ = 0;
};

}  // namespace spaces::debug
