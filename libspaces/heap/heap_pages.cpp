// How a heap comes by its spans, and parts with them.
#include <algorithm>
#include <utility>

#include "heap/heap.hpp"

namespace spaces::heap {

// A class starts with the shortest span and doubles it, so that a heap which holds little costs little.
std::size_t Heap::span_size_for(const Cut& cut) const {
  constexpr std::uint32_t kDoublings = 4;
  const std::size_t block_size = cut.block_size;
  const std::size_t page_size = terms_->page_size.load();
  const std::uint32_t earlier = terms_->resizes_pages.load() ? spans_of_class_[cut.size_class] : kDoublings;
  const std::size_t target = std::min(kPage << std::min(earlier, kDoublings), page_size);
  if (block_size <= kPage / 8) return target;
  const std::size_t size = align_up(std::max(target - target % block_size, block_size), kPage);
  // A few pages more or less often fit the blocks exactly.
  const std::size_t exact = block_size / std::min(kPage, std::size_t{1} << std::countr_zero(block_size)) * kPage;
  return target > kPage && exact <= page_size ? std::max(size - size % exact, exact) : size;
}

bool Heap::grow(const Cut& cut, Growth growth, Refusal& refusal) {
  const auto add = [&](std::size_t size) {
    return acquire({.size = size, .blocks = size / cut.block_size}, cut, growth, refusal) != nullptr;
  };
  const std::size_t shortest = align_up(cut.block_size, kPage);
  std::size_t size = span_size_for(cut);
  // What is left of the spare pages comes before growth.
  if (const Span* const spare = available_[kSpareClass].first(); spare != nullptr && spare->size >= shortest) {
    size = std::min(size, spare->size);
  }
  return add(size) || (size > shortest && add(shortest));
}

Span* Heap::take_pages(const PagePool::Order& order, std::size_t displacement, Growth growth, Refusal& refusal) {
  return acquire(order, {.size_class = SizeClass::kHuge, .displacement = displacement}, growth, refusal);
}

Span* Heap::acquire(const PagePool::Order& order, const Cut& cut, Growth growth, Refusal& refusal) {
  Span* span = carve(order, growth);
  if (span == nullptr && growth == Growth::kAllowed) {
    const std::size_t increment = terms_->grow_increment.load();
    const bool leaves_spare = increment > order.size && order.alignment == kPage && !order.is_external;
    if (leaves_spare && add_spare(increment, refusal) != nullptr) span = carve(order, growth);
    if (span == nullptr) span = draw(order, refusal);
  } else if (span == nullptr) {
    refusal = Refusal::kNoGrow;
  }
  if (span == nullptr) return nullptr;
  span->size_class = cut.size_class;
  span->stride = static_cast<std::uint32_t>(cut.block_size);
  span->displacement = cut.displacement;
  span->capacity = static_cast<std::uint16_t>(order.blocks);
  span->words = static_cast<std::uint16_t>(divide_up(order.blocks, Span::kWordBits));
  span->reciprocal = order.blocks > 1 ? reciprocal_of(cut.block_size) : 1;
  if (cut.displacement != 0) span->reciprocal = 0;
  span->clear();
  if (cut.size_class == SizeClass::kHuge) {
    span->bitmap()[0] = 0;
    span->live = 1;
  }
  link(*span);
  return span;
}

// New pages, which are charged but not linked.
Span* Heap::draw(const PagePool::Order& order, Refusal& refusal) {
  const std::size_t cost = order.size + Span::descriptor_size_for(order.blocks);
  if (!terms_->charge(cost)) {
    refusal = Refusal::kCeiling;
    return nullptr;
  }
  if (Span* const span = PagePool::instance().take(order, refusal)) {
    span->is_pinned = terms_->pins_pages.load();
    if (!span->is_pinned || system::pin(span->range())) {
      if (span->size != order.size) terms_->footprint.fetch_add(span->size - order.size);
      return span;
    }
    SiblingList unwanted;
    unwanted.push(*span);
    PagePool::instance().give(unwanted);
    refusal = Refusal::kCannotPin;
  }
  terms_->refund(cost);
  return nullptr;
}

Span* Heap::add_spare(std::size_t size, Refusal& refusal) {
  // A class's first spans have the most descriptor for their size.
  const std::size_t prepaid = std::min(size / kPage * Span::descriptor_size_for(1), size / 128 + 16 * kKiB);
  if (!terms_->charge(prepaid)) {
    refusal = Refusal::kCeiling;
    return nullptr;
  }
  Span* const span = draw({.size = size}, refusal);
  if (span == nullptr) {
    terms_->refund(prepaid);
    return nullptr;
  }
  make_spare(*span);
  prepaid_ += prepaid;
  return span;
}

// For a span that is not linked.
void Heap::make_spare(Span& span) {
  span.size_class = kSpareClass;
  span.stride = 0;
  span.displacement = 0;
  span.capacity = span.words = span.live = 0;
  link(span);
}

// An empty span is worth more to its own class, unless the chunk may not grow, or keeps it only for the floor.
Span* Heap::find_room(std::size_t size, Growth growth) {
  for (Span* span = available_[kSpareClass].first(); span != nullptr; span = PeerList::after(*span)) {
    if (span->size >= size) return span;
  }
  if (empty_bytes_ < size || (growth == Growth::kAllowed && terms_->floor.load() == 0)) return nullptr;
  for (const PeerList& list : available_) {
    for (Span* span = list.first(); span != nullptr; span = PeerList::after(*span)) {
      if (span->live == 0 && span->size >= size && !terms_->binds(*span)) return span;
    }
  }
  return nullptr;
}

// Pages that the heap has already, which are charged but not linked.
Span* Heap::carve(const PagePool::Order& order, Growth growth) {
  Span* const room = order.alignment == kPage && !order.is_external ? find_room(order.size, growth) : nullptr;
  if (room == nullptr) return nullptr;
  const bool takes_all = room->size == order.size;
  const std::size_t cost = Span::descriptor_size_for(order.blocks);
  const std::size_t credit = prepaid_ + (takes_all ? room->descriptor_size : 0);
  const std::size_t owed = cost - std::min(cost, credit);
  if (owed != 0 && !terms_->charge(owed)) return nullptr;

  if (!room->is_spare()) room->dirty_size = room->size;
  unlink(*room);
  PageMap::unlabel(*room);
  room->owner.store(nullptr);
  const bool is_pinned = room->is_pinned;
  Span* const span = PagePool::instance().split(*room, order);
  if (span == nullptr || !takes_all) make_spare(*room);
  if (span == nullptr) {
    terms_->refund(owed);
    return nullptr;
  }
  prepaid_ = credit + owed - cost;
  span->is_pinned = is_pinned;
  return span;
}

void Heap::retire(Span& span, SiblingList& retired) {
  unlink(span);
  PageMap::unlabel(span);
  span.owner.store(nullptr);
  if (span.is_pinned) system::unpin(span.range());
  terms_->refund(span.footprint() + (spare_bytes_ == 0 ? std::exchange(prepaid_, 0) : 0));
  retired.push(span);
}

// For a span that has become empty, and that the heap has no wish to keep.
void Heap::let_go(Span& span) {
  if (terms_->binds(span)) return;
  SiblingList retired;
  if (span.state == Span::State::kMapped || span.footprint() <= terms_->above_floor()) {
    retire(span, retired);
  } else {
    unlink(span);
    PageMap::unlabel(span);
    span.dirty_size = span.size;
    make_spare(span);
    release_surplus(span, terms_->above_floor(), retired);
  }
  PagePool::instance().give(retired);
}

// Retires an empty or spare span, or as much of a spare one as lowers the footprint by no more than `surplus`.
void Heap::release_surplus(Span& span, std::size_t surplus, SiblingList& retired) {
  if (span.footprint() + (span.size >= spare_bytes_ ? prepaid_ : 0) <= surplus) return retire(span, retired);
  const std::size_t cut = std::min(align_down(surplus, kPage), span.size - kPage);
  if (!span.is_spare() || cut == 0) return;
  const std::span<std::byte> tail = span.range().last(cut);
  if (span.is_pinned) system::unpin(tail);
  if (!PagePool::instance().resize(span, span.size - cut, false)) return;
  span.dirty_size = std::min(span.dirty_size, span.size);
  spare_bytes_ -= cut;
  terms_->refund(cut);
}

void Heap::release_empty(std::size_t kept, Floor floor) {
  const auto has_too_much = [&] { return empty_bytes_ + spare_bytes_ > kept; };
  SiblingList retired;
  for (std::size_t i = available_.size(); i-- > 0 && has_too_much();) {
    available_[static_cast<SizeClass>(i)].for_each([&](Span& span) {
      if (span.live != 0 || !has_too_much()) return;
      release_surplus(span, floor == Floor::kKept ? terms_->above_floor() : SIZE_MAX, retired);
    });
  }
  PagePool::instance().give(retired);
}

void Heap::release_empty(SizeClass size_class) {
  SiblingList retired;
  available_[size_class].for_each([&](Span& span) {
    if (span.live == 0) retire(span, retired);
  });
  PagePool::instance().give(retired);
}

SiblingList Heap::retire_all() {
  SiblingList retired;
  while (Span* const span = spans_.first()) retire(*span, retired);
  return retired;
}

void Heap::release_all() { PagePool::instance().give(retire_all()); }

void Heap::clear() {
  spans_.for_each([&](Span& span) {
    const std::size_t live = span.live;
    if (live == 0) return;
    span.clear();
    span.live = static_cast<std::uint16_t>(live);
    count_given(span, live);
  });
}

}  // namespace spaces::heap
