// The side of the page pool that faces the system: taking memory, and giving it back.
#include "base/options.hpp"
#include "heap/pages/page_map.hpp"
#include "heap/pages/page_pool.hpp"

namespace spaces::heap {
namespace {

using State = Span::State;

// The first reservation is enough for a small program, which then never has to ask whether addresses are scarce.
constexpr std::size_t kFirstReservation = 4 * kMiB;

// A free run below this size stays accessible when it is given back, because each inaccessible run splits a mapping,
// and a process may have only so many mappings.
constexpr std::size_t kWorthDecommit = kHugePage;

std::size_t grow_increment() { return align_up(Options::get(Option::kGrowIncrement), kPage); }

// A block that takes most of a reservation must pass the kernel's check that there could be memory for it.
std::span<std::byte> map_reservation(std::size_t size, std::size_t block_size) {
  if (block_size <= size / 2) return system::map(size, kHugePage, system::Use::kReservation);
  const std::span<std::byte> range = system::map(size, kHugePage, system::Use::kCountedReservation);
  if (range.empty() || system::make_writable(range.first(block_size))) return range;
  system::unmap({range});
  return {};
}

// Makes a run inaccessible, and its short neighbours with it, if the returned run that they will form is long enough.
bool decommit(const Span& run) {
  const auto size_of = [](const Span* neighbour) { return neighbour != nullptr ? neighbour->size : 0; };
  const std::size_t before = size_of(RunTable::neighbour_before(run, State::kReturned));
  const std::size_t after = size_of(RunTable::neighbour_after(run, State::kReturned));
  return before + run.size + after >= kWorthDecommit &&
         system::decommit({run.start - std::min(before, kWorthDecommit), run.end() + std::min(after, kWorthDecommit)});
}

}  // namespace

bool PagePool::is_within_limit(std::size_t more) const {
  const std::size_t limit = Options::get(Option::kHeapLimit);
  return limit == 0 || total() + more <= limit;
}

bool PagePool::make_room(std::size_t more, Refusal& refusal) {
  if (is_within_limit(more)) return true;
  release_down_to(0);
  if (is_within_limit(more)) return true;
  refusal = Refusal::kHeapLimit;
  return false;
}

// Commits more memory, and returns a free run of `size` bytes or more. Null on failure.
Span* PagePool::replenish(std::size_t size, const SpanRequest& wanted, Refusal& refusal) {
  age_locked(shm::coarse_now());
  if (!make_room(size, refusal)) return nullptr;
  if (system::has_special_source()) {
    const std::size_t padded = std::max(size, grow_increment());
    Span* const run = runs_.new_descriptor();
    if (run == nullptr) return nullptr;
    if ((padded > size && is_within_limit(padded) && describe_mapping(system::map_special(padded, kPage), *run)) ||
        describe_mapping(system::map_special(size, kPage), *run)) {
      return &runs_.insert(*run, State::kCommitted);
    }
    runs_.drop_descriptor(*run);
    return nullptr;
  }

  if (Span* const run = commit_new(size, wanted)) return run;
  return release_to_fit(size) ? commit_new(size, wanted) : nullptr;
}

// Unmaps all free runs, which may be using up what the process's limits allow. It keeps them, and returns false, if the
// system would refuse `size` bytes without them too.
bool PagePool::release_to_fit(std::size_t size) {
  drain_span_cache();
  const std::size_t free = runs_.committed.bytes() + runs_.returned.bytes();
  if (free == 0 || (size > free && !system::can_map(size - free, system::Use::kMemory))) return false;
  release_down_to(0);
  unmap_returned();
  return true;
}

Span* PagePool::commit_new(std::size_t size, const SpanRequest& wanted) {
  Span* returned = runs_.returned.find(std::max(size, grow_increment()));
  if (returned == nullptr && grow_increment() <= kMiB) returned = runs_.returned.find(size);
  if (returned == nullptr) returned = reserve(size);
  if (returned == nullptr) return nullptr;
  const Span* const before = RunTable::neighbour_before(*returned, State::kCommitted);
  return commit(*returned, size - (before != nullptr && before->size < size ? before->size : 0), wanted);
}

// Makes `size` bytes or more at the front of a returned run accessible, and counts them as memory.
Span* PagePool::commit(Span& returned, std::size_t size, const SpanRequest& wanted) {
  const bool dense = !wanted.is_zeroed && huge_pages_.expects_dense_use(wanted.size / wanted.blocks, total());
  std::size_t padded = std::max(size, grow_increment());
  if (dense) padded += -(address_bits(returned.start) + padded) % kHugePage;
  padded = std::min(padded, returned.size);
  const auto make_accessible = [&](std::size_t bytes) {
    // The next page is covered too, because it becomes the first of the returned run.
    return PageMap::cover(returned.range().first(std::min(bytes + kPage, returned.size))) &&
           system::make_writable(returned.range().first(bytes));
  };
  if (!is_within_limit(padded) || !make_accessible(padded)) {
    padded = size;
    if (!make_accessible(size)) return nullptr;
  }
  Span* const run = runs_.new_descriptor();
  if (run == nullptr) return nullptr;
  runs_.cut_front(returned, padded, *run);
  if (wanted.is_zeroed) {
    system::set_huge_pages(run->range(), false);
  } else {
    huge_pages_.advise(run->range(), run->range().first(size), dense);
  }
  if (size >= kHugePage && size <= Options::get(Option::kRetainedBytes)) prefault_around(run->range(), size);
  last_use_ = shm::coarse_now();
  return &runs_.insert(*run, State::kCommitted);
}

// A program that retains a large block's memory means to use it for small blocks later, without a page fault. The
// program touches the block, which is the first `block_size` bytes of `range`. This function touches the other free
// pages and the metadata that the small blocks will use.
void PagePool::prefault_around(std::span<std::byte> range, std::size_t block_size) {
  constexpr std::size_t kMostPerSpan = Span::descriptor_size_for(kLargestPage / kBlockAlignment);
  system::touch(range.subspan(block_size));
  runs_.committed.from_longest([](const Span& run) {
    system::touch(run.range().subspan(run.dirty_size));
    return true;
  });
  PageMap::prefault(range);
  runs_.prefault_descriptors(divide_up(runs_.committed.bytes() + range.size(), kLargestPage) * kMostPerSpan);
}

Span* PagePool::reserve(std::size_t size) {
  const std::size_t least = std::max(size, grow_increment());
  const bool is_first = reserved_ == 0 && least <= kFirstReservation;
  std::size_t ample = kFirstReservation;
  if (!is_first) {
    ample = system::addresses_are_scarce() ? std::clamp(reserved_ / 16, least, std::max(least, 64 * kMiB))
                                           : std::max(std::clamp(4 * reserved_, 256 * kMiB, kGiB), least);
  }
  Span* const run = runs_.new_descriptor();
  if (run == nullptr) return nullptr;
  if (!describe_mapping({map_reservation(align_up(ample, kHugePage), size)}, *run, Entries::kEnds) &&
      !describe_mapping({system::map(size, kPage, system::Use::kMemory)}, *run, Entries::kEnds)) {
    runs_.drop_descriptor(*run);
    return nullptr;
  }
  reserved_ += run->size;
  return &runs_.insert(*run, State::kReturned);
}

// Makes `span` describe a new mapping, and covers it in the page map. On failure it unmaps the mapping and returns
// false.
bool PagePool::describe_mapping(const system::Mapping& mapping, Span& span, Entries entries) {
  if (mapping.range.empty()) return false;
  const std::size_t entered = entries == Entries::kAll ? mapping.range.size() : kPage;
  if (!PageMap::cover(mapping.range.first(entered)) || !PageMap::cover(mapping.range.last(entered))) {
    system::unmap(mapping);
    return false;
  }
  span.start = mapping.range.data();
  span.size = mapping.range.size();
  span.source = mapping.source;
  span.dirty_size = mapping.source > Source::kReservedHugePages ? span.size : 0;
  span.begins_mapping = true;
  span.ends_mapping = true;
  return true;
}

bool PagePool::map_external(const SpanRequest& wanted, Span& span, Refusal& refusal) {
  if (!make_room(wanted.size, refusal)) return false;
  if (system::has_special_source()) return describe_mapping(system::map_special(wanted.size, wanted.alignment), span);
  const std::size_t alignment = std::max(wanted.alignment, wanted.size >= kHugePage ? kHugePage : kPage);
  if (!describe_mapping({system::map(wanted.size, alignment, system::Use::kMemory)}, span)) {
    if (!release_to_fit(wanted.size)) return false;
    if (!describe_mapping({system::map(wanted.size, wanted.alignment, system::Use::kMemory)}, span)) return false;
  }
  // The advice covers the whole mapping, because mremap cannot move a range that the kernel has split.
  if (span.size >= 2 * kHugePage && Options::is_on(Option::kHugePages)) {
    system::set_huge_pages(span.range(), !wanted.is_zeroed);
  }
  return true;
}

bool PagePool::remap(Span& span, std::size_t size, bool may_move) {
  Refusal refusal{};
  if (span.source != Source::kKernel || (size > span.size && !make_room(size - span.size, refusal))) return false;
  std::span<std::byte> range(span.start, size);
  const system::Resize outcome = system::resize_in_place(span.range(), size);
  if (outcome != system::Resize::kDone) {
    if (outcome == system::Resize::kRefused || !may_move || size < span.size) return false;
    // The target is mapped first, so that the page map is known to have room for it before the block has moved.
    range = system::map_target(span.range(), size);
    if (range.empty()) return false;
    if (!PageMap::cover(range)) {
      system::unmap({range});
      return false;
    }
    if (!system::move(span.range(), range)) return false;
  } else if (!PageMap::cover(range)) {
    system::resize_in_place(range, span.size);
    return false;
  }
  remove_in_use(span);
  span.start = range.data();
  span.size = size;
  add_in_use(span);
  return true;
}

void PagePool::age(shm::Duration now) {
  if (!exceeds_release_delay(now - period_start_.load())) return;
  const Lock lock(mutex_);
  age_locked(now);
}

// Runs carry no timestamp. The amount of free memory that was never needed during a whole period is surplus, whichever
// runs it was in.
void PagePool::age_locked(shm::Duration now) {
  if (!exceeds_release_delay(now - period_start_.load())) return;
  const std::size_t needed = exceeds_release_delay(now - last_use_) ? 0 : runs_.committed.bytes() - unused_;
  release_down_to(std::max(needed, Options::get(Option::kRetainedBytes)));
  unused_ = runs_.committed.bytes();
  period_start_.store(now);
}

std::size_t PagePool::trim(std::size_t kept) {
  const Lock lock(mutex_);
  return release_down_to(kept);
}

std::size_t PagePool::release_down_to(std::size_t kept) {
  drain_span_cache();
  const std::size_t before = runs_.committed.bytes();
  if (before <= kept) return 0;
  runs_.committed.from_longest([&](Span& run) {
    const std::size_t surplus = align_up(runs_.committed.bytes() - kept, kPage);
    if (run.source != Source::kKernel && !(run.begins_mapping && run.ends_mapping)) return true;
    // The tail is released, because allocations reuse the front of a run.
    Span* const tail = run.source == Source::kKernel && run.size > surplus ? runs_.new_descriptor() : nullptr;
    runs_.unlink(run);
    if (tail != nullptr) {
      RunTable::split_back(run, surplus, *tail);
      runs_.link(run);
    }
    release(tail != nullptr ? *tail : run);
    return runs_.committed.bytes() > kept;
  });
  unused_ = std::min(unused_, runs_.committed.bytes());
  return before - runs_.committed.bytes();
}

// Gives the memory of a run that is in no set back to the system.
void PagePool::release(Span& run) {
  PageMap::discard_inside(run.range());
  if ((run.source != Source::kKernel || system::has_special_source() || Options::is_on(Option::kUseMunmap)) &&
      unmap(run))
    return;
  if (run.source == Source::kKernel && decommit(run)) {
    run.dirty_size = 0;
  } else {
    huge_pages_.disable(run.range());
    // Pages that the program has locked cannot be discarded, and keep their contents.
    if (system::discard(run.range())) run.dirty_size = 0;
  }
  runs_.insert(run, State::kReturned);
}

bool PagePool::unmap(Span& run) {
  if (!system::unmap({run.range(), run.source})) return false;
  // What is mapped here next must not be taken for a part of the neighbours' mapping.
  if (Span* const before = PageMap::span_at(run.start - kPage)) before->ends_mapping = true;
  if (Span* const after = PageMap::span_at(run.end())) after->begins_mapping = true;
  if (run.source == Source::kKernel) reserved_ -= std::min(reserved_, run.size);
  runs_.drop_descriptor(run);
  return true;
}

void PagePool::unmap_returned() {
  runs_.returned.from_longest([&](Span& run) {
    runs_.unlink(run);
    if (!unmap(run)) runs_.link(run);
    return true;
  });
}

void PagePool::unmap_free_runs() {
  const Lock lock(mutex_);
  release_down_to(0);
  unmap_returned();
}

bool PagePool::set_mapper(const SpacesMapper* mapper) {
  const Lock lock(mutex_);
  if (!system::set_mapper(mapper)) return false;
  release_down_to(0);
  return true;
}

}  // namespace spaces::heap
