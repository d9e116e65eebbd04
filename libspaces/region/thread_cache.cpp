#include "region/thread_cache.hpp"

#include <algorithm>
#include <bit>

#include "base/handles.hpp"
#include "base/per_thread.hpp"

namespace spaces::region {

constinit ThreadCache ThreadCache::unbound_;

// Regions whose handles fall on the same place take turns at one cache, which is safe because a cache owns nothing.
struct ThreadCache::ThreadsCaches {
  std::array<Cell<ThreadCache*>, 256> caches;

  Cell<ThreadCache*>& place_for(SpacesChunk handle) { return caches[Handles::slot_number(handle) % caches.size()]; }
  static void on_thread_exit() { current_ = &unbound_; }
};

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

void ThreadCache::close_all(SpacesChunk handle, const Tables& tables) {
  static constinit const Cell<std::uint32_t> closed_gate{kGateLocked};
  PerThread<ThreadsCaches>::for_each([&](ThreadsCaches& thread) {
    ThreadCache* const cache = thread.place_for(handle).load();
    if (cache != nullptr) cache->gate_.replace(&tables.header().gate, &closed_gate);
  });
}

void ThreadCache::bind(SpacesChunk handle, const Tables& tables) {
  const Geometry& geometry = tables.geometry();
  handle_ = handle;
  tables_ = &tables;
  base_ = tables.bytes().data();
  gate_.store(&tables.header().gate);
  pages_ = tables.page_start({});
  pages_size_ = geometry.pages.extent.size;
  entries_ = &tables.entry({});
  page_shift_ = geometry.page_shift;
  const bool zeroes_blocks = ChunkFlags{tables.header().identity.flags}.has(SPACES_CHUNK_ZERO_INIT);
  largest_size_ = zeroes_blocks ? 0 : class_size(geometry.largest_class);
  cursors_ = {};
  drop_hints();
}

void ThreadCache::follow_epoch() {
  const std::uint32_t gate = tables_->header().gate.load() & ~kGateLocked;
  if (gate != open_gate_) drop_hints();
  open_gate_ = gate;
}

void ThreadCache::open(ClientId client) {
  follow_epoch();
  live_ = StateWord::live(client, false);
  const Owner owner{static_cast<std::uint32_t>(client) << kOwnerThreadBits | thread_number_ % (1U << kOwnerThreadBits)};
  own_and_marked_ = SlabTag(SizeClass::kNone, owner, SlabTag::kBothMarks);
}

void ThreadCache::drop_hints() {
  for (SizeClass c = SizeClass::kSmallest; c <= tables_->geometry().largest_class; c = next_class(c)) {
    stacks_[c].front().state = &never_free_;
    tops_[c] = &stacks_[c].front();
    limits_[c] = &stacks_[c].back();
  }
}

int ThreadCache::mark(std::byte* block, StateCell& state, const PageEntry& first, SizeClass size_class) {
  if (first.tag.load().owner() == owner()) push(size_class, {&state, block});
  mark_after_free(*tables_, {static_cast<std::uint32_t>(&first - entries_)}, size_class);
  return 1;
}

bool ThreadCache::gather(const Slab& slab, std::uint32_t index) {
  const StateWord free = StateWord::free(slab.size_class);
  Hint* const bottom = stacks_[slab.size_class].data();
  Hint* top = bottom;
  for (; index < slab.words.size() && top + StateRow::kGroup <= bottom + kHintsPerClass; index += StateRow::kGroup) {
    for (unsigned bits = slab.words.match(index, free); bits != 0; bits &= bits - 1) {
      const std::size_t found = index + static_cast<unsigned>(std::countr_zero(bits));
      *++top = {&slab.words[found], slab.block(found)};
    }
  }
  std::reverse(bottom + 1, top + 1);  // blocks go out in address order
  tops_[slab.size_class] = top;
  cursors_[slab.size_class] = {slab.run.first, index};
  return top != bottom;
}

}  // namespace spaces::region
