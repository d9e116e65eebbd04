#include "heap/spans/heap.hpp"

#include <algorithm>

namespace spaces::heap {
namespace {

constexpr unsigned kWorthVectors = 8;

void fill_falling(std::span<Slot> slots, std::byte* highest, std::size_t stride) {
  std::uintptr_t block = address_bits(highest);
  for (Slot& slot : slots) {
    slot = Slot(reinterpret_cast<std::byte*>(block));
    block -= stride;
  }
}

// Finds the double free among `blocks`: a block that is free already, or is listed twice.
[[gnu::cold]] std::byte* freed_twice(const Span& span, std::span<const Slot> blocks) {
  const auto is_bad = [&](const Slot& slot) {
    const std::optional<std::size_t> index = span.index_at(slot.get());
    return !index || span.is_free(*index) || std::ranges::count(blocks, slot.get(), &Slot::get) > 1;
  };
  return std::ranges::find_if(blocks, is_bad)->get();
}

}  // namespace

std::size_t Heap::allocate_batch(SizeClass size_class, std::span<Slot> slots) {
  std::size_t allocated = 0;
  while (Span* const span = allocated < slots.size() ? available_[size_class].first() : nullptr) {
    const std::size_t count = std::min<std::size_t>(slots.size() - allocated, span->capacity - span->live);
    const std::size_t stride = span->stride;
    Slot* const bottom = &slots[allocated];
    for (Slot* slot = bottom + count; slot != bottom;) {
      Span::Word& word = span->next_free_word();
      std::byte* const first = span->block(std::size_t{span->cursor} * Span::kWordBits);
      Span::Word bits = word;
      const auto lowest = static_cast<unsigned>(std::countr_zero(bits));
      const auto in_a_row = static_cast<unsigned>(std::countr_one(bits >> lowest));
      if (in_a_row >= kWorthVectors) {
        const std::size_t run = std::min<std::size_t>(in_a_row, static_cast<std::size_t>(slot - bottom));
        slot -= run;
        fill_falling({slot, run}, first + (lowest + run - 1) * stride, stride);
        word = bits & ~Span::Word{1} << (lowest + run - 1);
        continue;
      }
      do {
        *--slot = Slot(first + static_cast<unsigned>(std::countr_zero(bits)) * stride);
        bits &= bits - 1;
      } while (bits != 0 && slot != bottom);
      word = bits;
    }
    count_allocated(*span, count);
    allocated += count;
  }
  return allocated;
}

std::size_t Heap::free_batch(std::span<Slot> blocks, std::byte*& bad) {
  std::size_t others = 0;
  for (const Slot *slot = blocks.data(), *end = slot + blocks.size(); slot != end;) {
    std::byte* const block = slot->get();
    Span* const span = PageMap::span_at(block);
    const Heap* const owner = span != nullptr ? span->owner.load() : nullptr;
    const std::optional<std::size_t> index = owner == this ? span->index_at(block) : std::nullopt;
    if (!index) [[unlikely]] {
      if (owner != nullptr && owner != this) {
        blocks[others++].set(block);
      } else {
        bad = block;
      }
      ++slot;
      continue;
    }
    // Blocks that are freed together often lie together, so the bits of one word are gathered in a register.
    const std::size_t first_index = align_down(*index, Span::kWordBits);
    const std::uintptr_t first = address_bits(span->block(first_index));
    const std::size_t extent = std::min<std::size_t>(Span::kWordBits, span->capacity - first_index) * span->stride;
    const std::uint64_t reciprocal = (span->reciprocal >> 32U) + 1;
    const Slot* const from = slot;
    Span::Word bits = Span::Word{1} << *index % Span::kWordBits;
    for (std::size_t offset = 0; ++slot != end && (offset = address_bits(slot->get()) - first) < extent;) {
      bits |= Span::Word{1} << (offset * reciprocal >> 32U) % Span::kWordBits;
    }
    Span::Word& word = span->bitmap()[*index / Span::kWordBits];
    const auto count = static_cast<std::size_t>(std::popcount(bits & ~word));
    if (from + count != slot) [[unlikely]] {
      bad = freed_twice(*span, {from, slot});
      if (count == 0) continue;
    }
    word |= bits;
    count_freed(*span, count);
  }
  return others;
}

std::byte* Heap::allocate(const BlockLayout& layout, Growth growth, Refusal& refusal) {
  SpanList& list = available_[layout.size_class];
  Span* span = list.first();
  while (span != nullptr && (span->stride != layout.block_size || span->displacement != layout.displacement)) {
    span = SpanList::after(*span);
  }
  if (span == nullptr && !grow(layout, growth, refusal)) return nullptr;
  if (span != nullptr && span != list.first()) {
    list.remove(*span);
    list.push(*span);
  }
  return try_allocate(layout.size_class) + layout.displacement;
}

bool Heap::resize_pages(Span& span, std::size_t size, bool may_move) {
  const std::size_t before = span.size;
  if (span.is_locked || (size > before && !limits_->charge(size - before))) return false;
  const bool resized = PagePool::instance().resize(span, size, may_move);
  limits_->refund(std::max(size, before) - span.size);
  return resized;
}

void Heap::update_fast_free(Span& span) const {
  const BlockKind kind = span.size_class == kFixedClass ? BlockKind::kFixed : BlockKind::kVariable;
  span.fast_free_kind.store(limits_->is_unshared.load() ? kind : BlockKind::kAny);
}

void Heap::update_fast_frees() {
  spans_.for_each([&](Span& span) { update_fast_free(span); });
}

SpacesBlockType Heap::live_types() const {
  SpacesBlockType types = 0;
  for (unsigned bit = 0; bit < occupied_.size(); ++bit) types |= occupied_[bit].load() != 0 ? 1U << bit : 0;
  return types;
}

void Heap::link(Span& span) {
  spans_.push(span);
  ++span_count_;
  ++spans_of_class_[span.size_class];
  if (span.is_spare() || !span.is_full()) available_[span.size_class].push(span);
  if (span.live != 0) {
    count_occupied(span, 1);
  } else {
    (span.is_spare() ? spare_bytes_ : empty_bytes_) += span.size;
  }
  span.owner.store(this);
  update_fast_free(span);
  PageMap::register_span(span, key_);
}

void Heap::unlink(Span& span) {
  spans_.remove(span);
  --span_count_;
  --spans_of_class_[span.size_class];
  if (span.is_spare() || !span.is_full()) available_[span.size_class].remove(span);
  if (span.live != 0) {
    count_occupied(span, -1U);
  } else {
    (span.is_spare() ? spare_bytes_ : empty_bytes_) -= span.size;
  }
  span.fast_free_kind.store(BlockKind::kAny);
}

void Heap::adopt(Span& span) {
  Heap& other = *span.owner.load();
  other.unlink(span);
  if (other.limits_ != limits_) {
    other.limits_->refund(span.footprint());
    limits_->footprint.fetch_add(span.footprint());
  }
  link(span);
}

bool Heap::adopt_available(Heap& other, SizeClass size_class) {
  Span* const span = other.available_[size_class].first();
  if (span != nullptr) adopt(*span);
  return span != nullptr;
}

const Span* Heap::find_damage() const {
  std::size_t unlisted = 0;
  for (const Span* span = spans_.first(); span != nullptr; span = HeapSpanList::after(*span)) {
    if (span->owner.load() != this || PageMap::span_at(span->start) != span ||
        span->descriptor_size < Span::descriptor_size_for(span->capacity) ||
        span->capacity * span->block_size() > span->size) {
      return span;
    }
    std::size_t free = 0;
    for (const Span::Word word : std::span(span->bitmap(), span->words))
      free += static_cast<unsigned>(std::popcount(word));
    if (free + span->live != span->capacity) return span;
    if (free != 0 || span->is_spare()) ++unlisted;
  }
  for (const SpanList& list : available_) {
    for (const Span* span = list.first(); span != nullptr; span = SpanList::after(*span)) {
      if (span->owner.load() != this || span->is_full() != span->is_spare() || unlisted-- == 0) return span;
    }
  }
  return unlisted != 0 ? spans_.first() : nullptr;
}

}  // namespace spaces::heap
