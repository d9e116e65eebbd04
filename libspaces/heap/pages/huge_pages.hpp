#pragma once

#include <cstddef>
#include <span>

#include "heap/pages/system.hpp"

namespace spaces::heap {

// Decides which new memory gets transparent huge pages. One costs a tenth of the faults that it replaces and spares the
// TLB, but all of it is resident even if the program touches one byte.
//
// Small blocks are touched all over. For large ones that depends on the program, so now and then a few are given small
// pages, and some of those pages are looked at to see whether they have been written. A large block that is asked for
// zeroed is often a sparse table, so it gets none.
class HugePages {
 public:
  // Whether the memory that is about to be taken for blocks of this size will probably all be touched.
  bool expects_dense_use(std::size_t block_size, std::size_t heap_size);

  // For memory that has just been taken. If not `dense`, only huge pages well inside `first_block` are asked for.
  void advise(std::span<std::byte> fresh, std::span<std::byte> first_block, bool dense);

  // For memory that is about to be given back, which the kernel would otherwise fill in again in its own time.
  void disable(std::span<std::byte> range) const;

 private:
  std::span<std::byte> sample_;  // the last memory that was given small pages
  std::size_t trusted_ = 0;      // bytes that may be taken before the next sample
  bool ever_advised_ = false;
};

}  // namespace spaces::heap
