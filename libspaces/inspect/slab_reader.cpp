#include "inspect/slab_reader.hpp"

#include <algorithm>

namespace spaces::inspect {

bool SlabReader::next() {
  constexpr std::size_t kMostMapped = 8 * base::kMiB;
  mapped_since_ += tables_.geometry().bytes(slab_.run.pages);
  if (mapped_since_ >= kMostMapped) {
    view_.unmap_pages();
    mapped_since_ = 0;
  }
  while (const std::optional<region::Slab> slab = tables_.next_slab(next_page_)) {
    slab_ = *slab;
    const bool copied = copy_words();
    // A slab that was retired during the copy held no block that was live throughout, so it is skipped. The slabs that
    // replaced it may hold such blocks, so the search resumes at its second page.
    const std::optional<region::Slab> now = tables_.slab_at(slab->run.first);
    const bool still_exists = copied && now && now->size_class == slab->size_class &&
                              (now->size_class == base::SizeClass::kHuge || now->run.pages == slab->run.pages);
    next_page_ = still_exists ? std::min(slab->run.end(), now->run.end()) : slab->run.first.next();
    if (!still_exists || words_.front().is_internal()) continue;
    if (now->run.pages < slab->run.pages) slab_ = *now;  // a huge block was shrunk in place
    return true;
  }
  return false;
}

bool SlabReader::copy_words() {
  const region::StateRow& row = slab_.words;
  const auto is_resident = [&](const region::StateCell& word) {
    return tables_.is_resident(tables_.offset_of(reinterpret_cast<const std::byte*>(&word)));
  };
  if (!is_resident(row[0]) || !is_resident(row[row.size() - 1])) return false;
  words_.resize(row.size());
  std::transform(row.begin(), row.end(), words_.begin(), [](const region::StateCell& word) { return word.load(); });
  return true;
}

std::size_t SlabReader::live_blocks() const {
  return static_cast<std::size_t>(std::ranges::count_if(words_, &region::StateWord::is_live));
}

}  // namespace spaces::inspect
