#include "heap/heap.hpp"

#include <algorithm>

namespace spaces::heap {

bool Terms::charge(std::size_t bytes) {
  for (;;) {
    const std::size_t before = footprint.load();
    const std::size_t limit = ceiling.load();
    if (limit != 0 && before + bytes > limit) return false;
    if (footprint.replace(before, before + bytes)) return true;
  }
}

std::size_t Heap::take_many(SizeClass size_class, std::span<Slot> slots) {
  std::size_t taken = 0;
  while (Span* const span = taken < slots.size() ? available_[size_class].first() : nullptr) {
    const std::size_t count = std::min<std::size_t>(slots.size() - taken, span->capacity - span->live);
    const std::size_t stride = span->stride;
    Slot* const bottom = &slots[taken];
    for (Slot* slot = bottom + count; slot != bottom;) {
      Span::Word& word = span->next_free_word();
      std::byte* const first = span->block(std::size_t{span->cursor} * Span::kWordBits);
      Span::Word bits = word;
      do {
        (--slot)->store(first + static_cast<unsigned>(std::countr_zero(bits)) * stride);
        bits &= bits - 1;
      } while (bits != 0 && slot != bottom);
      word = bits;
    }
    count_taken(*span, count);
    taken += count;
  }
  return taken;
}

std::size_t Heap::give_many(std::span<Slot> blocks, std::byte*& bad) {
  std::size_t others = 0;
  for (const Slot *slot = blocks.data(), *end = slot + blocks.size(); slot != end;) {
    std::byte* block = slot->load();
    Span* const span = PageMap::span_at(block);
    const Heap* const owner = span != nullptr ? span->owner.load() : nullptr;
    if (owner != this) [[unlikely]] {
      owner != nullptr ? blocks[others++].store(block) : void(bad = block);
      ++slot;
      continue;
    }
    // Blocks that are freed together often lie together.
    std::size_t count = 0;
    do {
      const std::optional<std::size_t> index = span->index_at(block);
      if (index && span->mark_free(*index)) [[likely]] {
        ++count;
      } else {
        bad = block;
      }
    } while (++slot != end && span->contains(block = slot->load()));
    if (count != 0) count_given(*span, count);
  }
  return others;
}

// A class starts with the shortest span and doubles it, so that a heap which holds little costs little.
std::size_t Heap::span_size_for(SizeClass size_class, std::size_t block_size) const {
  constexpr std::uint32_t kDoublings = 4;
  const std::size_t page_size = terms_->page_size.load();
  const std::size_t target = std::min(kPage << std::min(spans_of_class_[size_class], kDoublings), page_size);
  std::size_t size = align_up(std::max(target - target % block_size, block_size), kPage);
  // A few pages more or less often fit the blocks exactly.
  if (target > kPage && block_size > kPage / 8) {
    const std::size_t exact = block_size / std::min(kPage, std::size_t{1} << std::countr_zero(block_size)) * kPage;
    if (exact <= page_size) size = std::max(size - size % exact, exact);
  }
  return size;
}

bool Heap::grow(SizeClass size_class, std::size_t block_size, Refusal& refusal) {
  const std::size_t shortest = align_up(block_size, kPage);
  const std::size_t size = span_size_for(size_class, block_size);
  if (acquire({.size = size, .blocks = size / block_size}, size_class, block_size, refusal) != nullptr) return true;
  return size > shortest &&
         acquire({.size = shortest, .blocks = shortest / block_size}, size_class, block_size, refusal) != nullptr;
}

Span* Heap::take_pages(const PagePool::Order& order, Refusal& refusal) {
  return acquire(order, SizeClass::kHuge, 0, refusal);
}

Span* Heap::acquire(const PagePool::Order& order, SizeClass size_class, std::size_t block_size, Refusal& refusal) {
  const std::size_t cost = order.size + Span::descriptor_size_for(order.blocks);
  if (!terms_->charge(cost)) {
    refusal = Refusal::kCeiling;
    return nullptr;
  }
  Span* const span = PagePool::instance().take(order, refusal);
  if (span == nullptr) {
    terms_->refund(cost);
    return nullptr;
  }
  if (span->size != order.size) terms_->footprint.fetch_add(span->size - order.size);
  span->size_class = size_class;
  span->stride = static_cast<std::uint32_t>(block_size);
  span->capacity = static_cast<std::uint16_t>(order.blocks);
  span->words = static_cast<std::uint16_t>(divide_up(order.blocks, Span::kWordBits));
  span->reciprocal = order.blocks > 1 ? reciprocal_of(block_size) : 1;
  span->clear();
  if (size_class == SizeClass::kHuge) {
    span->bitmap()[0] = 0;
    span->live = 1;
  }
  link(*span);
  span->is_pinned = terms_->pins_pages.load();
  if (!span->is_pinned || system::pin(span->range())) return span;
  release(*span);
  refusal = Refusal::kCannotPin;
  return nullptr;
}

bool Heap::resize_pages(Span& span, std::size_t size, bool may_move) {
  const std::size_t before = span.size;
  if (span.is_pinned || (size > before && !terms_->charge(size - before))) return false;
  const bool resized = PagePool::instance().resize(span, size, may_move);
  terms_->refund(std::max(size, before) - span.size);
  return resized;
}

void Heap::link(Span& span) {
  spans_.push(span);
  ++span_count_;
  ++spans_of_class_[span.size_class];
  if (!span.is_full()) available_[span.size_class].push(span);
  if (span.live == 0) empty_bytes_ += span.size;
  span.owner.store(this);
  PageMap::label(span, key_);
}

void Heap::unlink(Span& span) {
  spans_.remove(span);
  --span_count_;
  --spans_of_class_[span.size_class];
  if (!span.is_full()) available_[span.size_class].remove(span);
  if (span.live == 0) empty_bytes_ -= span.size;
}

void Heap::adopt(Span& span) {
  Heap& other = *span.owner.load();
  other.unlink(span);
  if (other.terms_ != terms_) {
    other.terms_->refund(span.footprint());
    terms_->footprint.fetch_add(span.footprint());
  }
  link(span);
}

bool Heap::adopt_available(Heap& other, SizeClass size_class) {
  Span* const span = other.available_[size_class].first();
  if (span != nullptr) adopt(*span);
  return span != nullptr;
}

void Heap::retire(Span& span, SiblingList& retired) {
  unlink(span);
  PageMap::unlabel(span);
  span.owner.store(nullptr);
  if (span.is_pinned) system::unpin(span.range());
  terms_->refund(span.footprint());
  retired.push(span);
}

void Heap::release(Span& span) {
  SiblingList retired;
  retire(span, retired);
  PagePool::instance().give(retired);
}

void Heap::release_empty(std::size_t kept) {
  SiblingList retired;
  for (std::size_t i = available_.size(); i-- > 0 && empty_bytes_ > kept;) {
    available_[static_cast<SizeClass>(i)].for_each([&](Span& span) {
      if (span.live == 0 && empty_bytes_ > kept) retire(span, retired);
    });
  }
  PagePool::instance().give(retired);
}

void Heap::release_all() {
  SiblingList retired;
  while (Span* const span = spans_.first()) retire(*span, retired);
  PagePool::instance().give(retired);
}

const Span* Heap::find_damage() const {
  std::size_t unlisted = 0;
  for (const Span* span = spans_.first(); span != nullptr; span = SiblingList::after(*span)) {
    if (span->owner.load() != this || PageMap::span_at(span->start) != span ||
        span->descriptor_size < Span::descriptor_size_for(span->capacity) ||
        span->capacity * span->block_size() > span->size) {
      return span;
    }
    std::size_t free = 0;
    for (const Span::Word word : std::span(span->bitmap(), span->words))
      free += static_cast<unsigned>(std::popcount(word));
    if (free + span->live != span->capacity) return span;
    if (free != 0) ++unlisted;
  }
  for (const PeerList& list : available_) {
    for (const Span* span = list.first(); span != nullptr; span = PeerList::after(*span)) {
      if (span->owner.load() != this || span->is_full() || unlisted-- == 0) return span;
    }
  }
  return unlisted != 0 ? spans_.first() : nullptr;
}

}  // namespace spaces::heap
