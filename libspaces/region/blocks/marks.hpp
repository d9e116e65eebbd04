#pragma once

#include <optional>

#include "region/format/tables.hpp"

// Marks tell an allocation which slabs may have a free block, and a sweep which may be empty. Each mark is stored
// twice: as a bit in a MarkSet, which can be searched, and in the slab's tag, which a free can test cheaply. The tag is
// set first and cleared last. Whoever clears a mark scans the slab once more afterwards, to catch a free that ran
// meanwhile.
//
// A mark can still be lost, to a kill or because a free's store is still buffered when it reads the tag. That hides
// free blocks until rescan_marks, a reap or a shrink finds them. It never harms a block.
namespace spaces::region {

// A set of slabs, each named by its first page. It is a bitmap of three levels, and is changed without a lock. A bit in
// an upper level means that the word below it may be non-zero.
class MarkSet {
 public:
  // The slabs of a class that may have a free block.
  static MarkSet may_have_free(const Tables& tables, SizeClass size_class) { return {tables, index_of(size_class)}; }
  // The slabs of any class that may be empty.
  static MarkSet changed(const Tables& tables) { return {tables, 0}; }

  void insert(PageIndex page) const;
  void erase(PageIndex page) const;
  // Tests quickly for an empty set, which most sets of a full region are. It may return false just after the last
  // member has gone.
  [[nodiscard]] bool is_known_empty() const;
  // Returns the first member from `page` on.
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

// Sets those marks of a slab that its tag lacks. A free calls it after its store.
void mark_after_free(const Tables& tables, PageIndex page, SizeClass size_class);

// Sets both marks, whatever the tag says.
void mark_again(const Tables& tables, PageIndex page, SizeClass size_class);

void clear_mark(const Tables& tables, PageIndex page, SizeClass size_class, SlabTag::Mark mark);

void set_owner(const Tables& tables, PageIndex page, SizeClass size_class, Owner owner);

// Recovers lost marks: looks at the next `slabs` slabs after the region's cursor, and marks those that have a free
// block.
void rescan_marks(const Tables& tables, std::size_t slabs);

}  // namespace spaces::region
