#pragma once

#include "region/format/tables.hpp"

namespace spaces::region {

// The values that the FreeLookup of one of a slab's pages must hold.
class ExpectedLookup {
 public:
  ExpectedLookup(const Tables& tables, const Slab& slab, PageIndex page)
      : free_word_(StateWord::free(slab.size_class)),
        bytes_from_first_entry_(static_cast<std::uint16_t>((page - slab.run.first).value * sizeof(PageEntry))),
        reciprocal_(UINT64_MAX / slab.block_size + 1),
        slab_(static_cast<std::uint64_t>(slab.blocks - tables.page_start({}))),
        row_(static_cast<std::uint64_t>(tables.page_start({}) - reinterpret_cast<std::byte*>(slab.words.begin()))) {}

  void write_to(FreeLookup& lookup) const {
    lookup.free_word.store(free_word_);
    lookup.bytes_from_first_entry.store(bytes_from_first_entry_);
    lookup.slab.store(slab_);
    lookup.row.store(row_);
    lookup.reciprocal.store(reciprocal_);
  }

  [[nodiscard]] bool matches(const FreeLookup& lookup) const {
    return lookup.reciprocal.load() == reciprocal_ && lookup.free_word.load() == free_word_ &&
           lookup.bytes_from_first_entry.load() == bytes_from_first_entry_ && lookup.slab.load() == slab_ &&
           lookup.row.load() == row_;
  }

 private:
  StateWord free_word_;
  std::uint16_t bytes_from_first_entry_;
  std::uint64_t reciprocal_;
  std::uint64_t slab_;
  std::uint64_t row_;
};

}  // namespace spaces::region
