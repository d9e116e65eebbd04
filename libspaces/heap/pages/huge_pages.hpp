#pragma once

#include <cstddef>
#include <span>

#include "heap/pages/system.hpp"

namespace spaces::heap {

// Decides which new memory gets transparent huge pages. A huge page costs a tenth of the faults that it replaces and
// spares the TLB, but all of it is resident even if the program touches one byte.
//
// Memory for small blocks is touched all over. For large blocks that depends on the program, so now and then a few are
// given small pages, and those pages are sampled to see whether they have been written. A large block that is requested
// zeroed is often a sparse table, so it gets no huge pages.
class HugePages {
 public:
  // Whether the memory that is about to be taken for blocks of this size will probably all be touched.
  bool expects_dense_use(std::size_t block_size, std::size_t heap_size);

  // Asks for huge pages in memory that has just been committed. Unless `dense`, it asks only for those that lie well
  // inside `first_block`.
  void advise(std::span<std::byte> fresh, std::span<std::byte> first_block, bool dense);

  // Turns huge pages off in memory that is about to be given back. The kernel would otherwise fill it in again later.
  void disable(std::span<std::byte> range) const;

 private:
  std::span<std::byte> sample_;  // the last memory that was given small pages
  std::size_t trusted_ = 0;      // bytes that may be taken before the next sample
  bool ever_advised_ = false;
};

}  // namespace spaces::heap
