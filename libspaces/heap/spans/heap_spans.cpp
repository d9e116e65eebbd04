// How a heap gets its spans from the page pool, and gives them back.
#include <algorithm>
#include <utility>

#include "heap/spans/heap.hpp"

namespace spaces::heap {

// A class starts with the shortest span and doubles it, so that a heap which holds little costs little.
std::size_t Heap::span_size_for(const BlockLayout& layout) const {
  constexpr std::uint32_t kDoublings = 4;
  const std::size_t block_size = layout.block_size;
  const std::size_t page_size = limits_->page_size.load();
  const std::uint32_t earlier = limits_->resizes_pages.load() ? spans_of_class_[layout.size_class] : kDoublings;
  const std::size_t target = std::min(kPage << std::min(earlier, kDoublings), page_size);
  if (block_size <= kPage / 8) return target;
  const std::size_t size = align_up(std::max(target - target % block_size, block_size), kPage);
  // A few pages more or less often fit the blocks exactly.
  const std::size_t exact = block_size / std::min(kPage, std::size_t{1} << std::countr_zero(block_size)) * kPage;
  return target > kPage && exact <= page_size ? std::max(size - size % exact, exact) : size;
}

bool Heap::grow(const BlockLayout& layout, Growth growth, Refusal& refusal) {
  const auto add = [&](std::size_t size) {
    return add_span({.size = size, .blocks = size / layout.block_size}, layout, growth, refusal) != nullptr;
  };
  const std::size_t shortest = align_up(layout.block_size, kPage);
  std::size_t size = span_size_for(layout);
  // The remaining spare pages are used up before the heap grows.
  if (const Span* const spare = available_[kSpareClass].first(); spare != nullptr && spare->size >= shortest) {
    size = std::min(size, spare->size);
  }
  return add(size) || (size > shortest && add(shortest));
}

Span* Heap::allocate_pages(const PagePool::SpanRequest& wanted, std::size_t displacement, Growth growth,
                           Refusal& refusal) {
  return add_span(wanted, {.size_class = SizeClass::kHuge, .displacement = displacement}, growth, refusal);
}

Span* Heap::add_span(const PagePool::SpanRequest& wanted, const BlockLayout& layout, Growth growth, Refusal& refusal) {
  Span* span = reuse_pages(wanted, growth);
  if (span == nullptr && growth == Growth::kAllowed) {
    const std::size_t increment = limits_->grow_increment.load();
    const bool leaves_spare = increment > wanted.size && wanted.alignment == kPage && !wanted.is_external;
    if (leaves_spare && add_spare(increment, refusal) != nullptr) span = reuse_pages(wanted, growth);
    if (span == nullptr) span = allocate_from_pool(wanted, refusal);
  } else if (span == nullptr) {
    refusal = Refusal::kNoGrow;
  }
  if (span == nullptr) return nullptr;
  span->size_class = layout.size_class;
  span->stride = static_cast<std::uint32_t>(layout.block_size);
  span->displacement = layout.displacement;
  span->capacity = static_cast<std::uint16_t>(wanted.blocks);
  span->words = static_cast<std::uint16_t>(divide_up(wanted.blocks, Span::kWordBits));
  span->reciprocal = wanted.blocks > 1 ? reciprocal_of(layout.block_size) : 1;
  if (layout.displacement != 0) span->reciprocal = 0;
  span->clear();
  if (layout.size_class == SizeClass::kHuge) {
    span->bitmap()[0] = 0;
    span->live = 1;
  }
  link(*span);
  return span;
}

// Takes new pages from the pool. The span is charged to the footprint, but not linked.
Span* Heap::allocate_from_pool(const PagePool::SpanRequest& wanted, Refusal& refusal) {
  const std::size_t cost = wanted.size + Span::descriptor_size_for(wanted.blocks);
  if (!limits_->charge(cost)) {
    refusal = Refusal::kCeiling;
    return nullptr;
  }
  if (Span* const span = PagePool::instance().allocate(wanted, refusal)) {
    span->is_locked = limits_->locks_pages.load();
    if (!span->is_locked || system::lock_pages(span->range())) {
      if (span->size != wanted.size) limits_->footprint.fetch_add(span->size - wanted.size);
      return span;
    }
    HeapSpanList unwanted;
    unwanted.push(*span);
    PagePool::instance().free(unwanted);
    refusal = Refusal::kCannotLock;
  }
  limits_->refund(cost);
  return nullptr;
}

Span* Heap::add_spare(std::size_t size, Refusal& refusal) {
  // The descriptors are charged in advance, for the worst case: a class's first spans are short, so they need the most
  // descriptor bytes for each page.
  const std::size_t prepaid = std::min(size / kPage * Span::descriptor_size_for(1), size / 128 + 16 * kKiB);
  if (!limits_->charge(prepaid)) {
    refusal = Refusal::kCeiling;
    return nullptr;
  }
  Span* const span = allocate_from_pool({.size = size}, refusal);
  if (span == nullptr) {
    limits_->refund(prepaid);
    return nullptr;
  }
  make_spare(*span);
  prepaid_ += prepaid;
  return span;
}

// Links a span that is not yet linked, as spare pages.
void Heap::make_spare(Span& span) {
  span.size_class = kSpareClass;
  span.stride = 0;
  span.displacement = 0;
  span.capacity = span.words = span.live = 0;
  link(span);
}

// Finds spare pages or an empty span of `size` bytes or more. An empty span is left to its own class, unless the chunk
// may not grow or has a floor.
Span* Heap::find_room(std::size_t size, Growth growth) {
  for (Span* span = available_[kSpareClass].first(); span != nullptr; span = SpanList::after(*span)) {
    if (span->size >= size) return span;
  }
  if (empty_bytes_ < size || (growth == Growth::kAllowed && limits_->floor.load() == 0)) return nullptr;
  for (const SpanList& list : available_) {
    for (Span* span = list.first(); span != nullptr; span = SpanList::after(*span)) {
      if (span->live == 0 && span->size >= size && !limits_->stays_in_class(*span)) return span;
    }
  }
  return nullptr;
}

// Makes a span from pages that the heap has already. The span is charged to the footprint, but not linked.
Span* Heap::reuse_pages(const PagePool::SpanRequest& wanted, Growth growth) {
  Span* const room = wanted.alignment == kPage && !wanted.is_external ? find_room(wanted.size, growth) : nullptr;
  if (room == nullptr) return nullptr;
  const bool takes_all = room->size == wanted.size;
  const std::size_t cost = Span::descriptor_size_for(wanted.blocks);
  const std::size_t credit = prepaid_ + (takes_all ? room->descriptor_size : 0);
  const std::size_t owed = cost - std::min(cost, credit);
  if (owed != 0 && !limits_->charge(owed)) return nullptr;

  if (!room->is_spare()) room->dirty_size = room->size;
  unlink(*room);
  PageMap::unregister_span(*room);
  room->owner.store(nullptr);
  const bool is_locked = room->is_locked;
  Span* const span = PagePool::instance().split(*room, wanted);
  if (span == nullptr || !takes_all) make_spare(*room);
  if (span == nullptr) {
    limits_->refund(owed);
    return nullptr;
  }
  prepaid_ = credit + owed - cost;
  span->is_locked = is_locked;
  return span;
}

void Heap::retire(Span& span, HeapSpanList& retired) {
  unlink(span);
  PageMap::unregister_span(span);
  span.owner.store(nullptr);
  if (span.is_locked) system::unlock_pages(span.range());
  limits_->refund(span.footprint() + (spare_bytes_ == 0 ? std::exchange(prepaid_, 0) : 0));
  retired.push(span);
}

// Gives an empty span to the page pool. The part of it that the floor requires stays as spare pages.
void Heap::release_span(Span& span) {
  if (limits_->stays_in_class(span)) return;
  HeapSpanList retired;
  if (span.state == Span::State::kMapped || span.footprint() <= limits_->above_floor()) {
    retire(span, retired);
  } else {
    unlink(span);
    PageMap::unregister_span(span);
    span.dirty_size = span.size;
    make_spare(span);
    release_surplus(span, limits_->above_floor(), retired);
  }
  PagePool::instance().free(retired);
}

// Retires an empty or spare span, or as much of a spare one as lowers the footprint by no more than `surplus`.
void Heap::release_surplus(Span& span, std::size_t surplus, HeapSpanList& retired) {
  if (span.footprint() + (span.size >= spare_bytes_ ? prepaid_ : 0) <= surplus) return retire(span, retired);
  const std::size_t tail_size = std::min(align_down(surplus, kPage), span.size - kPage);
  if (!span.is_spare() || tail_size == 0) return;
  const std::span<std::byte> tail = span.range().last(tail_size);
  if (span.is_locked) system::unlock_pages(tail);
  if (!PagePool::instance().resize(span, span.size - tail_size, false)) return;
  span.dirty_size = std::min(span.dirty_size, span.size);
  spare_bytes_ -= tail_size;
  limits_->refund(tail_size);
}

void Heap::release_empty(std::size_t kept, Floor floor) {
  const auto has_too_much = [&] { return empty_bytes_ + spare_bytes_ > kept; };
  HeapSpanList retired;
  for (std::size_t i = available_.size(); i-- > 0 && has_too_much();) {
    available_[static_cast<SizeClass>(i)].for_each([&](Span& span) {
      if (span.live != 0 || !has_too_much()) return;
      release_surplus(span, floor == Floor::kKept ? limits_->above_floor() : SIZE_MAX, retired);
    });
  }
  PagePool::instance().free(retired);
}

void Heap::release_empty(SizeClass size_class) {
  HeapSpanList retired;
  available_[size_class].for_each([&](Span& span) {
    if (span.live == 0) retire(span, retired);
  });
  PagePool::instance().free(retired);
}

HeapSpanList Heap::retire_all() {
  HeapSpanList retired;
  while (Span* const span = spans_.first()) retire(*span, retired);
  return retired;
}

void Heap::release_all() { PagePool::instance().free(retire_all()); }

void Heap::clear() {
  spans_.for_each([&](Span& span) {
    const std::size_t live = span.live;
    if (live == 0) return;
    span.clear();
    span.live = static_cast<std::uint16_t>(live);
    count_freed(span, live);
  });
}

}  // namespace spaces::heap
