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

void ThreadCache::unbind_all(SpacesChunk handle) {
  PerThread<ThreadsCaches>::for_each([&](ThreadsCaches& thread) {
    ThreadCache* const cache = thread.place_for(handle).load();
    if (cache == nullptr || !cache->handle_.replace(handle, nullptr)) return;
    cache->largest_size_.store(0);
    cache->pages_size_.store(0);
  });
}

void ThreadCache::bind(SpacesChunk handle, const Tables& tables) {
  const Geometry& geometry = tables.geometry();
  tables_ = &tables;
  pages_ = tables.page_start({});
  entries_ = &tables.entry({});
  gate_ = &tables.header().gate;
  page_shift_ = geometry.page_shift;
  classes_ = {};
  for (SizeClass c = SizeClass::kSmallest; c <= geometry.largest_class; c = next_class(c)) {
    Hint* const bottom = hints_[c].data();
    classes_[c] = {.top = bottom,
                   .bottom = bottom,
                   .limit = bottom + kHintsPerClass,
                   .reciprocal = UINT64_MAX / class_size(c) + 1,
                   .rows = tables.row({}, c),
                   .row_length = (std::size_t{1} << geometry.rows_of(c).shift) / sizeof(StateCell),
                   .cursor = {}};
  }
  handle_.store(handle);
}

void ThreadCache::open(ClientId client) {
  const std::uint32_t gate = gate_->load() & ~kGateLocked;
  if (gate != open_gate_) drop_hints();
  open_gate_ = gate;
  live_ = StateWord::live(client, false);
  owner_ = Owner{static_cast<std::uint32_t>(client) << kOwnerThreadBits | thread_number_ % (1U << kOwnerThreadBits)};
  const bool zeroes_blocks = ChunkFlags{tables_->header().identity.flags}.has(SPACES_CHUNK_ZERO_INIT);
  largest_size_.store(zeroes_blocks ? 0 : class_size(tables_->geometry().largest_class));
  pages_size_.store(tables_->geometry().pages.extent.size);
}

void ThreadCache::drop_hints() {
  for (ClassCache& cache : classes_) cache.top = cache.bottom;
}

bool ThreadCache::mark(std::size_t page, SizeClass size_class) {
  mark_after_free(*tables_, {static_cast<std::uint32_t>(page)}, size_class);
  return true;
}

bool ThreadCache::gather(const Slab& slab, std::uint32_t index) {
  ClassCache& cache = classes_[slab.size_class];
  const StateWord free = StateWord::free(slab.size_class);
  Hint* top = cache.bottom;
  for (; index < slab.words.size() && top + StateRow::kGroup <= cache.limit; index += StateRow::kGroup) {
    for (unsigned bits = slab.words.match(index, free); bits != 0; bits &= bits - 1) {
      const std::size_t found = index + static_cast<unsigned>(std::countr_zero(bits));
      *top++ = {&slab.words[found], slab.block(found)};
    }
  }
  std::reverse(cache.bottom, top);  // blocks go out in address order
  cache.top = top;
  cache.cursor = {slab.run.first, index};
  return top != cache.bottom;
}

}  // namespace spaces::region
