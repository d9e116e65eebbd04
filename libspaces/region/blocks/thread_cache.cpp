#include "region/blocks/thread_cache.hpp"

#include <algorithm>
#include <bit>
#include <cstring>

#include "base/address_map.hpp"
#include "base/handles.hpp"
#include "base/per_thread.hpp"

namespace spaces::region {

namespace {

// A cache reads this in place of the status word of its region while it is closed. No cache ever expects this value.
constexpr std::uint32_t kStatusOfNoRegion = UINT32_MAX;
constinit const Cell<std::uint32_t> closed_status{kStatusOfNoRegion};

}  // namespace

constinit ThreadCache ThreadCache::unbound_;

// One thread's caches, by handle. Two handles can map to one place. Their regions then take turns at the cache, which
// is safe because a cache owns no block.
struct ThreadCache::ThreadsCaches {
  std::array<Cell<ThreadCache*>, 256> caches;

  Cell<ThreadCache*>& place_for(SpacesChunk handle) { return caches[Handles::slot_number(handle) % caches.size()]; }

  void on_thread_exit() {
    current_ = &unbound_;
    for (Cell<ThreadCache*>& place : caches) {
      if (place.load() == nullptr) continue;
      const ProcessLock against_close_all(LockName::kTables);
      shm::unmap(std::as_writable_bytes(std::span(place.exchange(nullptr), 1)));
    }
  }
};

ThreadCache* ThreadCache::bound_to(SpacesChunk handle) {
  if (handle == nullptr) return nullptr;
  if (current_->is_bound_to(handle)) return current_;
  auto* const thread = PerThread<ThreadsCaches>::mine_if_any();
  ThreadCache* const cache = thread != nullptr ? thread->value.place_for(handle).load() : nullptr;
  return cache != nullptr && cache->is_bound_to(handle) ? cache : nullptr;
}

ThreadCache* ThreadCache::resume(SpacesChunk handle) {
  ThreadCache* const cache = bound_to(handle);
  return cache != nullptr && cache->status_is_unchanged() ? current_ = cache : nullptr;
}

ThreadCache* ThreadCache::resume_around(const std::byte* address) {
  if (address_bits(address) - address_bits(current_->pages_) < current_->pages_size_) return resume(current_->handle_);
  const Chunk* const chunk = address_map::find(address);
  return chunk != nullptr ? resume(chunk->handle()) : nullptr;
}

ThreadCache* ThreadCache::select(SpacesChunk handle) {
  auto* const thread = PerThread<ThreadsCaches>::mine();
  if (thread == nullptr) return nullptr;
  Cell<ThreadCache*>& place = thread->value.place_for(handle);
  if (place.load() == nullptr) {
    place.store(reinterpret_cast<ThreadCache*>(shm::map_wiped_on_fork(sizeof(ThreadCache)).data()));
    if (place.load() == nullptr) return nullptr;
  }
  current_ = place.load();
  current_->thread_number_ = static_cast<std::uint32_t>(thread->number);
  return current_;
}

void ThreadCache::suspend_all(SpacesChunk handle) {
  PerThread<ThreadsCaches>::for_each([&](ThreadsCaches& thread) {
    ThreadCache* const cache = thread.place_for(handle).load();
    if (cache != nullptr && cache->is_bound_to(handle)) cache->status_.store(&closed_status);
  });
}

void ThreadCache::close_all(SpacesChunk handle) {
  PerThread<ThreadsCaches>::for_each([&](ThreadsCaches& thread) {
    ThreadCache* const cache = thread.place_for(handle).load();
    if (cache == nullptr || !cache->is_bound_to(handle)) return;
    cache->status_.store(&closed_status);
    // Its thread may still read the fields before the stacks, on its way to another chunk.
    const std::size_t kept = align_up(offsetof(ThreadCache, stacks_), shm::kSystemPage);
    shm::discard_private(std::as_writable_bytes(std::span(cache, 1)).subspan(kept));
  });
}

void ThreadCache::follow_lock(SpacesChunk handle, bool is_held) {
  if (ThreadCache* const cache = bound_to(handle)) cache->expect_status(cache->expected_status_, is_held);
}

void ThreadCache::expect_status(std::uint32_t epoch, bool holds_lock) {
  const std::uint32_t locked = epoch | kChunkLocked;
  expected_status_ = holds_lock && locked != kStatusOfNoRegion ? locked : epoch & ~kChunkLocked;
}

void ThreadCache::bind(SpacesChunk handle, const Tables& tables) {
  const Geometry& geometry = tables.geometry();
  const ProcessLock against_close_all(LockName::kTables);
  handle_ = handle;
  tables_ = &tables;
  base_ = tables.bytes().data();
  status_.store(&tables.header().status);
  expected_status_ = 0;
  pages_ = tables.page_start({});
  pages_size_ = geometry.pages.extent.size;
  entries_ = &tables.entry({});
  page_shift_ = geometry.page_shift;
  const bool zeroes_blocks = ChunkFlags{tables.header().identity.flags}.has(SPACES_CHUNK_ZERO_INIT);
  largest_size_ = zeroes_blocks ? 0 : class_size(geometry.largest_class);
  largest_tabled_size_ = std::min(largest_size_, kLargestTabledSize);
  cursors_ = {};
  drop_hints();
}

void ThreadCache::follow_epoch() {
  const std::uint32_t status = tables_->header().status.load();
  if (((status ^ expected_status_) & ~kChunkLocked) != 0) drop_hints();
  expect_status(status, (expected_status_ & kChunkLocked) != 0);
}

void ThreadCache::open(ClientId client) {
  if (status_.load() == &closed_status) {
    status_.exchange(&tables_->header().status);
    drop_hints();
  }
  follow_epoch();
  live_ = StateWord::live(client, false);
  const ClientSlot* const slot = tables_->client(client);
  lease_ = slot != nullptr && slot->has_leased.load() != 0 ? StateWord::live(client, true) : StateWord{};
  claim_ = tables_->quota_of(client) == 0 ? lease_ : StateWord{};
  const Owner owner{static_cast<std::uint32_t>(client) << kOwnerThreadBits | thread_number_ % (1U << kOwnerThreadBits)};
  own_and_marked_ = SlabTag(SizeClass::kNone, owner, SlabTag::kBothMarks);
}

// Setting a quota moves the epoch, so the claims stop too.
void ThreadCache::drop_hints() {
  claim_ = {};
  claim_credit_ = 0;
  no_stack_.state = &never_free_;
  stacks_given_ = 0;
  for (SizeClass c = SizeClass::kSmallest; c <= tables_->geometry().largest_class; c = next_class(c)) {
    tops_[c] = limits_[c] = &no_stack_;
  }
}

void ThreadCache::give_stack(SizeClass size_class) {
  auto& stack = stacks_[stacks_given_++];
  stack.front().state = &never_free_;
  tops_[size_class] = &stack.front();
  limits_[size_class] = &stack.back();
}

std::byte* ThreadCache::try_allocate(const Request& request) {
  constexpr unsigned kServedFlags = SPACES_FLAG_LEASED | SPACES_FLAG_ZERO_INIT;
  const Header& header = tables_->header();
  const std::size_t size = request.is_fixed ? header.fixed_block_size.load() : request.size;
  const bool is_tabled = size - 1 < largest_tabled_size_ && request.alignment == kBlockAlignment;
  const SizeClass size_class =
      is_tabled ? kClassTable[(size - 1) / kBlockAlignment] : tables_->geometry().class_for(size, request.alignment);
  const StateWord live = request.flags.has(SPACES_FLAG_LEASED) ? lease_ : live_;
  if (request.flags.has(~kServedFlags) || size == 0 || size_class == SizeClass::kHuge || !live.is_live()) {
    return nullptr;
  }
  std::byte* const block = try_top_hint(size_class, request.is_fixed ? live.in_form(StateWord::Form::kFixed) : live);
  const bool zeroes =
      request.flags.has(SPACES_FLAG_ZERO_INIT) || ChunkFlags{header.identity.flags}.has(SPACES_CHUNK_ZERO_INIT);
  if (block != nullptr && zeroes) std::memset(block, 0, class_size(size_class));
  return block;
}

bool ThreadCache::try_set_lease(const std::byte* block, bool leased) {
  const auto [entry, state] = locate(block);
  const StateWord word = state != nullptr ? state->load() : StateWord{};
  if (!word.is_live_as(StateWord::Form::kPlain) || (word.is_leased() && word != lease_)) return false;
  const StateWord wanted = leased ? claim_ : word.published();
  return wanted.is_live() ? state->replace(word, wanted) : try_claim_on_credit(*entry, *state, word);
}

bool ThreadCache::try_claim_on_credit(const PageEntry& entry, StateCell& state, StateWord word) {
  if (!lease_.is_live()) return false;
  if (word.published() != live_) {
    const std::size_t size = class_size(entry.lookup.free_word.load().free_class());
    if (size > claim_credit_ || !claimable_slabs_.test(static_cast<std::size_t>(&first_entry(entry) - entries_))) {
      return false;
    }
    claim_credit_ -= size;
  }
  return state.replace(word, lease_);
}

int ThreadCache::free_leased_to_another(std::byte* block, const PageEntry& entry, StateCell& state, StateWord word) {
  const StateWord free = entry.lookup.free_word.load();
  const PageEntry& first = first_entry(entry);
  for (; !state.replace(word, free); word = word.published()) {
    if (was_reaped(state, word) || !word.is_leased()) return 1;
  }
  return mark(block, state, first, free.free_class());
}

int ThreadCache::mark(std::byte* block, StateCell& state, const PageEntry& first, SizeClass size_class) {
  if (first.tag.load().owner() == owner()) push(size_class, {&state, block});
  mark_after_free(*tables_, {static_cast<std::uint32_t>(&first - entries_)}, size_class);
  return 1;
}

std::size_t ThreadCache::gather(const Slab& slab, std::uint32_t index, std::size_t most) {
  const StateWord free = StateWord::free(slab.size_class);
  Hint* const bottom = bottom_of(slab.size_class);
  Hint* top = bottom;
  for (; index < slab.words.size() && top + StateRow::kGroup <= bottom + kHintsPerClass; index += StateRow::kGroup) {
    for (unsigned bits = slab.words.match(index, free); bits != 0; bits &= bits - 1) {
      const std::size_t found = index + static_cast<unsigned>(std::countr_zero(bits));
      *++top = {&slab.words[found], slab.block(found)};
    }
  }
  top = bottom + std::min(static_cast<std::size_t>(top - bottom), most);
  std::reverse(bottom + 1, top + 1);  // blocks go out in address order
  tops_[slab.size_class] = top;
  cursors_[slab.size_class] = {slab.run.first, index};
  return static_cast<std::size_t>(top - bottom);
}

}  // namespace spaces::region
