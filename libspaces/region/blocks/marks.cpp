#include "region/blocks/marks.hpp"

namespace spaces::region {
namespace {

std::uint64_t bit_for(std::size_t index) { return std::uint64_t{1} << index % kBitsPerWord; }

void ensure_set(Cell<std::uint64_t>& word, std::uint64_t bit) {
  if ((word.load() & bit) == 0) word.set_bits(bit);
}

// Returns the previous tag, or nothing if the page now starts a slab of another class.
template <typename Change>
std::optional<SlabTag> change_tag(const Tables& tables, PageIndex page, SizeClass size_class, Change change) {
  Cell<SlabTag>& cell = tables.entry(page).tag;
  for (SlabTag tag = cell.load(); tag.size_class() == size_class; tag = cell.load()) {
    if (change(tag) == tag || cell.replace(tag, change(tag))) return tag;
  }
  return std::nullopt;
}

void mark(const Tables& tables, PageIndex page, SizeClass size_class, bool trust_tag) {
  const std::optional<SlabTag> before = change_tag(
      tables, page, size_class, [&](SlabTag tag) { return SlabTag(size_class, tag.owner(), SlabTag::kBothMarks); });
  if (!before) return;
  const std::uint32_t known = trust_tag ? before->marks() : 0;
  if ((known & SlabTag::kMayHaveFree) == 0 && size_class != SizeClass::kHuge) {
    MarkSet::may_have_free(tables, size_class).insert(page);
  }
  if ((known & SlabTag::kChanged) == 0) MarkSet::changed(tables).insert(page);
}

}  // namespace

std::size_t MarkSet::leaf_offset(std::size_t word) const {
  return tables_->geometry().leaf_marks.offset_of({static_cast<std::uint32_t>(word * kBitsPerWord)}) +
         number_ * sizeof(std::uint64_t);
}

std::uint64_t MarkSet::read_leaf(std::size_t word) const {
  return tables_->is_resident(leaf_offset(word)) ? tables_->words_at(leaf_offset(word))->load() : 0;
}

Cell<std::uint64_t>* MarkSet::middle() const {
  return tables_->words_at(tables_->geometry().middle_marks.offset) + number_ * tables_->geometry().middle_words;
}

Cell<std::uint64_t>* MarkSet::top() const {
  return tables_->words_at(tables_->geometry().top_marks.offset) + number_ * tables_->geometry().top_words;
}

// The bits are set from the leaf upwards, so that a search that clears a middle bit and then rereads the leaf misses
// nothing.
void MarkSet::insert(PageIndex page) const {
  const std::size_t leaf_word = page.value / kBitsPerWord;
  const std::size_t middle_word = leaf_word / kBitsPerWord;
  ensure_set(*tables_->words_at(leaf_offset(leaf_word)), bit_for(page.value));
  ensure_set(middle()[middle_word], bit_for(leaf_word));
  ensure_set(top()[middle_word / kBitsPerWord], bit_for(middle_word));
}

void MarkSet::erase(PageIndex page) const {
  const std::size_t word = page.value / kBitsPerWord;
  if ((read_leaf(word) & bit_for(page.value)) != 0)
    tables_->words_at(leaf_offset(word))->clear_bits(bit_for(page.value));
}

// A leaf that is found empty loses its middle bit here, and not in erase, where it might be about to fill again.
std::uint64_t MarkSet::read_leaf_or_forget_it(std::size_t word) const {
  if (const std::uint64_t bits = read_leaf(word)) return bits;
  Cell<std::uint64_t>& above = middle()[word / kBitsPerWord];
  above.clear_bits(bit_for(word));
  const std::uint64_t bits = read_leaf(word);
  if (bits != 0) above.set_bits(bit_for(word));
  return bits;
}

bool MarkSet::is_known_empty() const {
  const std::size_t middle_words = tables_->geometry().middle_words;
  for (std::size_t word = 0; word < tables_->geometry().top_words; ++word) {
    for (std::uint64_t groups = top()[word].load(); groups != 0; groups &= groups - 1) {
      const std::size_t group = word * kBitsPerWord + static_cast<std::size_t>(std::countr_zero(groups));
      if (group < middle_words && middle()[group].load() != 0) return false;
    }
  }
  return true;
}

std::optional<PageIndex> MarkSet::next(PageIndex page) const {
  const Geometry& geometry = tables_->geometry();
  const std::size_t first_leaf = page.value / kBitsPerWord;
  const Bitmap tops(top());
  for (std::size_t group = first_leaf / kBitsPerWord;
       (group = tops.find_set(group, geometry.middle_words)) < geometry.middle_words; ++group) {
    std::uint64_t leaves = middle()[group].load();
    if (group == first_leaf / kBitsPerWord) leaves &= ~(bit_for(first_leaf) - 1);
    for (; leaves != 0; leaves &= leaves - 1) {
      const std::size_t leaf = group * kBitsPerWord + static_cast<std::size_t>(std::countr_zero(leaves));
      if (leaf * kBitsPerWord >= geometry.page_count.value) return std::nullopt;
      std::uint64_t bits = read_leaf_or_forget_it(leaf);
      if (leaf == first_leaf) bits &= ~(bit_for(page.value) - 1);
      const std::size_t found = leaf * kBitsPerWord + static_cast<std::size_t>(std::countr_zero(bits));
      if (bits != 0 && found < geometry.page_count.value) return PageIndex{static_cast<std::uint32_t>(found)};
    }
  }
  return std::nullopt;
}

void mark_after_free(const Tables& tables, PageIndex page, SizeClass size_class) {
  mark(tables, page, size_class, true);
}

void mark_again(const Tables& tables, PageIndex page, SizeClass size_class) { mark(tables, page, size_class, false); }

void clear_mark(const Tables& tables, PageIndex page, SizeClass size_class, SlabTag::Mark mark) {
  (mark == SlabTag::kChanged ? MarkSet::changed(tables) : MarkSet::may_have_free(tables, size_class)).erase(page);
  change_tag(tables, page, size_class,
             [&](SlabTag tag) { return SlabTag(size_class, tag.owner(), tag.marks() & ~mark); });
}

void set_owner(const Tables& tables, PageIndex page, SizeClass size_class, Owner owner) {
  change_tag(tables, page, size_class, [&](SlabTag tag) { return SlabTag(size_class, owner, tag.marks()); });
}

void rescan_marks(const Tables& tables, std::size_t slabs) {
  Cell<PageIndex>& cursor = tables.header().rescan_cursor;
  PageIndex page = cursor.load();
  for (bool wrapped = false; slabs > 0;) {
    if (const std::optional<Slab> slab = tables.next_slab(page)) {
      if (slab->words.contains(StateWord::free(slab->size_class)))
        mark_again(tables, slab->run.first, slab->size_class);
      page = slab->run.end();
      --slabs;
    } else {
      page = {};
      if (wrapped) break;
      wrapped = true;
    }
  }
  cursor.store(page);
}

}  // namespace spaces::region
