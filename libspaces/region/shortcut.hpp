#pragma once

#include "region/tables.hpp"

namespace spaces::region {

// What the FreeShortcut of one of a slab's pages must hold.
class ShortcutFor {
 public:
  ShortcutFor(const Tables& tables, const Slab& slab, PageIndex page)
      : free_word_(StateWord::free(slab.size_class)),
        bytes_from_first_entry_(static_cast<std::uint16_t>((page - slab.run.first).value * sizeof(PageEntry))),
        reciprocal_(UINT64_MAX / slab.block_size + 1),
        slab_(static_cast<std::uint64_t>(slab.blocks - tables.page_start({}))),
        row_(static_cast<std::uint64_t>(tables.page_start({}) - reinterpret_cast<std::byte*>(slab.words.begin()))) {}

  void write_to(FreeShortcut& shortcut) const {
    shortcut.free_word.store(free_word_);
    shortcut.bytes_from_first_entry.store(bytes_from_first_entry_);
    shortcut.slab.store(slab_);
    shortcut.row.store(row_);
    shortcut.reciprocal.store(reciprocal_);
  }

  [[nodiscard]] bool matches(const FreeShortcut& shortcut) const {
    return shortcut.reciprocal.load() == reciprocal_ && shortcut.free_word.load() == free_word_ &&
           shortcut.bytes_from_first_entry.load() == bytes_from_first_entry_ && shortcut.slab.load() == slab_ &&
           shortcut.row.load() == row_;
  }

 private:
  StateWord free_word_;
  std::uint16_t bytes_from_first_entry_;
  std::uint64_t reciprocal_;
  std::uint64_t slab_;
  std::uint64_t row_;
};

}  // namespace spaces::region
