// The side of the page pool that hands out spans and takes them back. page_pool_system.cpp has the side that faces the
// system.
#include "heap/pages/page_pool.hpp"

#include <utility>

#include "base/options.hpp"
#include "heap/pages/page_map.hpp"

namespace spaces::heap {

using State = Span::State;

constinit PagePool PagePool::instance_;

Span* PagePool::allocate(const SpanRequest& wanted, Refusal& refusal) {
  const Lock lock(mutex_);
  if (wanted.alignment == kPage && !wanted.is_external && !system::has_special_source()) {
    if (Span* const cached = span_cache_.take(wanted.size, Span::descriptor_size_for(wanted.blocks))) return cached;
  }
  refusal = Refusal::kNoMemory;
  const std::size_t descriptor_size = Span::descriptor_size_for(wanted.blocks);
  Span* span = runs_.new_descriptor(descriptor_size);
  if (span == nullptr && release_to_fit(descriptor_size)) span = runs_.new_descriptor(descriptor_size);
  if (span == nullptr) return nullptr;
  const bool is_external = wanted.is_external && external_blocks_ < Options::get(Option::kMaxLargeBlocks);
  if (!(is_external ? map_external(wanted, *span, refusal) : allocate_from_runs(wanted, *span, refusal))) {
    runs_.drop_descriptor(*span);
    return nullptr;
  }
  span->state = is_external ? State::kMapped : State::kInUse;
  add_in_use(*span);
  return span;
}

bool PagePool::allocate_from_runs(const SpanRequest& wanted, Span& span, Refusal& refusal) {
  const std::size_t padded = wanted.size + wanted.alignment - kPage;
  Span* run = runs_.committed.find(padded);
  if (run == nullptr) run = replenish(padded, wanted, refusal);
  if (run == nullptr) return false;
  const std::size_t lead = -address_bits(run->start) & (wanted.alignment - 1);
  Span* const skipped = lead != 0 ? runs_.new_descriptor() : nullptr;
  if (lead != 0 && skipped == nullptr) return false;
  runs_.cut_front(*run, lead + wanted.size, span);
  if (skipped != nullptr) {
    RunTable::split_front(span, lead, *skipped);
    runs_.insert(*skipped, State::kCommitted);
  }
  return true;
}

void PagePool::add_in_use(Span& span) {
  PageMap::set_ends(span.range(), &span);
  PageMap::set_coarse_entries(span.range(), &span);
  in_use_ += span.size;
  if (span.state == State::kMapped) {
    external_ += span.size;
    ++external_blocks_;
  }
  unused_ = std::min(unused_, runs_.committed.bytes());
  peak_ = std::max(peak_, total());
}

void PagePool::remove_in_use(Span& span) {
  PageMap::set_ends(span.range(), nullptr);
  PageMap::set_coarse_entries(span.range(), nullptr);
  in_use_ -= span.size;
  if (span.state == State::kMapped) {
    external_ -= span.size;
    --external_blocks_;
  }
}

void PagePool::free(HeapSpanList spans) {
  if (spans.first() == nullptr) return;
  const shm::Duration now = shm::coarse_now();
  HeapSpanList external;
  {
    const Lock lock(mutex_);
    age_locked(now);
    last_use_ = now;
    spans.for_each([&](Span& span) {
      remove_in_use(span);
      span.state == State::kMapped ? external.push(span) : keep_or_release(span);
    });
  }
  // Unmapping takes long, and needs no lock.
  external.for_each([&](Span& span) {
    system::unmap({span.range(), span.source});
    const Lock lock(mutex_);
    runs_.drop_descriptor(span);
  });
}

void PagePool::free_chunk(HeapSpanList spans, std::span<std::byte> record) {
  {
    const Lock lock(mutex_);
    metadata_.free(record.data(), align_up(record.size(), kCacheLine));
    const bool keeps_all = Options::is_on(Option::kReleaseDelay) && Options::get(Option::kFreeBytes) >= PTRDIFF_MAX;
    spans.for_each([&](Span& span) {
      if (keeps_all && page_cache_shortfall_[1] == 0 && span_cache_.put(span)) spans.remove(span);
    });
  }
  free(spans);
}

void PagePool::drain_span_cache() {
  span_cache_.drain([&](Span& span) {
    remove_in_use(span);
    runs_.insert(span, State::kCommitted);
  });
}

void PagePool::keep_or_release(Span& run) {
  const std::size_t pages = divide_up(run.size, kCachedPage);
  const std::size_t page_cache = PTRDIFF_MAX - (pages <= kMostCachedPages ? page_cache_shortfall_[pages] : 0);
  const std::size_t committed_before = runs_.committed.bytes();
  run.dirty_size = run.size;
  runs_.insert(run, State::kCommitted);

  std::size_t kept = Options::is_on(Option::kReleaseDelay) ? Options::get(Option::kFreeBytes) : 0;
  kept = std::max(std::min(kept, std::max(page_cache, committed_before)), Options::get(Option::kRetainedBytes));
  if (runs_.committed.bytes() > kept) release_down_to(kept);
}

Span* PagePool::split(Span& whole, const SpanRequest& wanted) {
  const Lock lock(mutex_);
  Span* const front = runs_.new_descriptor(Span::descriptor_size_for(wanted.blocks));
  if (front == nullptr) return nullptr;
  remove_in_use(whole);
  RunTable::split_front(whole, wanted.size, *front);
  front->state = State::kInUse;
  add_in_use(*front);
  whole.size != 0 ? add_in_use(whole) : runs_.drop_descriptor(whole);
  return front;
}

bool PagePool::resize(Span& span, std::size_t size, bool may_move) {
  const Lock lock(mutex_);
  if (span.state == State::kMapped) return remap(span, size, may_move);
  if (size > span.size) return grow_in_place(span, size);
  Span* const tail = runs_.new_descriptor();
  if (tail == nullptr) return false;
  remove_in_use(span);
  RunTable::split_back(span, span.size - size, *tail);
  add_in_use(span);
  last_use_ = shm::coarse_now();
  keep_or_release(*tail);
  return true;
}

bool PagePool::grow_in_place(Span& span, std::size_t size) {
  const std::size_t more = size - span.size;
  Span* next = RunTable::neighbour_after(span, State::kCommitted);
  const std::size_t missing = more - std::min(more, next != nullptr ? next->size : 0);
  if (missing != 0) {
    Span* const returned = RunTable::neighbour_after(next != nullptr ? *next : span, State::kReturned);
    if (returned == nullptr || returned->size < missing || !is_within_limit(missing)) return false;
    next = commit(*returned, missing, {.size = size});
  }
  Span* const added = next != nullptr ? runs_.new_descriptor() : nullptr;
  if (added == nullptr) return false;
  runs_.cut_front(*next, more, *added);
  remove_in_use(span);
  runs_.append(span, *added);
  add_in_use(span);
  return true;
}

std::byte* PagePool::allocate_metadata(std::size_t size, Refusal& refusal) {
  const Lock lock(mutex_);
  size = align_up(size, kCacheLine);
  if (!make_room(size, refusal)) return nullptr;
  refusal = Refusal::kNoMemory;
  std::byte* const record = metadata_.allocate(size);
  return record == nullptr && release_to_fit(size) ? metadata_.allocate(size) : record;
}

void PagePool::free_metadata(std::byte* record, std::size_t size) {
  const Lock lock(mutex_);
  metadata_.free(record, align_up(size, kCacheLine));
}

std::size_t PagePool::set_page_cache(std::size_t pages, std::size_t bytes) {
  constexpr std::size_t kMost = PTRDIFF_MAX;
  const Lock lock(mutex_);
  return kMost - std::exchange(page_cache_shortfall_[pages], kMost - std::min(bytes, kMost));
}

std::size_t PagePool::total() const {
  return in_use_ + runs_.committed.bytes() + runs_.descriptor_bytes() + metadata_.footprint();
}

PagePool::Totals PagePool::totals() {
  const Lock lock(mutex_);
  drain_span_cache();
  return {.total = total(),
          .free = runs_.committed.bytes(),
          .external = external_,
          .external_blocks = external_blocks_,
          .peak = std::max(peak_, total())};
}

Heap* PagePool::owner_around(const std::byte* address) {
  if (PageMap::tag_at(address) == nullptr) return nullptr;
  const Lock lock(mutex_);
  const Span* const span = PageMap::span_near(address);
  return span != nullptr && span->contains(address) ? span->owner.load() : nullptr;
}

PagePool::Step PagePool::step_from(const std::byte* address) {
  const Lock lock(mutex_);
  const Span* const span = PageMap::span_at(address);
  if (span == nullptr || span->start != address) return {};
  return {span->owner.load(), span->end()};
}

}  // namespace spaces::heap
