#pragma once

#include <optional>

#include "region/format/tables.hpp"

// Marks say which slabs are worth a look. Each is a bit in a set, for finding, and a copy in the slab's tag, for a free
// to test cheaply. The tag is set first and cleared last, so it never claims a bit that nobody is about to set or to
// look behind. Whoever clears a mark scans the slab once more afterwards.
//
// A mark can still be lost: to a kill, or because a free's store is still buffered when it reads the tag. That hides
// free blocks until the rescan_marks, a reap or a shrink comes by; it never harms a block.
namespace spaces::region {

// A set of slabs, by first page: three levels of bits, changed without a lock. A bit above the leaves means "perhaps".
class MarkSet {
 public:
  // The slabs of a class that may have a free block.
  static MarkSet may_have_free(const Tables& tables, SizeClass size_class) { return {tables, index_of(size_class)}; }
  // The slabs of any class that may be empty.
  static MarkSet changed(const Tables& tables) { return {tables, 0}; }

  void insert(PageIndex page) const;
  void erase(PageIndex page) const;
  // Quick, for a full region, where most sets are empty. A set that has just lost its last member may not seem so.
  [[nodiscard]] bool is_known_empty() const;
  // The first member from `page` on.
  [[nodiscard]] std::optional<PageIndex> next(PageIndex page) const;

 private:
  MarkSet(const Tables& tables, std::size_t number) : tables_(&tables), number_(number) {}

  [[nodiscard]] std::size_t leaf_offset(std::size_t word) const;
  [[nodiscard]] std::uint64_t read_leaf(std::size_t word) const;
  [[nodiscard]] std::uint64_t read_leaf_or_forget_it(std::size_t word) const;
  [[nodiscard]] Cell<std::uint64_t>* middle() const;
  [[nodiscard]] Cell<std::uint64_t>* top() const;

  const Tables* tables_;
  std::size_t number_;
};

// After a free: sets the marks that the tag lacks.
void mark_after_free(const Tables& tables, PageIndex page, SizeClass size_class);

// Sets both marks, whatever the tag says.
void mark_again(const Tables& tables, PageIndex page, SizeClass size_class);

void clear_mark(const Tables& tables, PageIndex page, SizeClass size_class, SlabTag::Mark mark);

void set_owner(const Tables& tables, PageIndex page, SizeClass size_class, Owner owner);

// Looks at the next slabs after the region's cursor, and marks those that have a free block.
void rescan_marks(const Tables& tables, std::size_t slabs);

}  // namespace spaces::region
