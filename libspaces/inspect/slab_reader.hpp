#pragma once

#include <span>
#include <vector>

#include "inspect/view.hpp"

namespace spaces::inspect {

// Steps through a chunk's slabs in address order, and copies the state words of each. The caller may then take as long
// as it needs, as when it waits on a pipe, and never reads a row that was given back meanwhile.
class SlabReader {
 public:
  explicit SlabReader(const ChunkView& view) : view_(view), tables_(view.walkable_tables()) {}

  // Advances to the next slab. Returns false if there is none.
  bool next();

  [[nodiscard]] const region::Slab& slab() const { return slab_; }
  [[nodiscard]] std::span<const region::StateWord> words() const { return words_; }
  [[nodiscard]] std::size_t live_blocks() const;

 private:
  bool copy_words();

  const ChunkView& view_;
  const region::Tables& tables_;
  std::size_t mapped_since_ = 0;  // bytes of slabs passed since the view last unmapped its pages
  region::Slab slab_;
  base::PageIndex next_page_;
  std::vector<region::StateWord> words_;
};

}  // namespace spaces::inspect
