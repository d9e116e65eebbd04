#include "debug/chunk/debug_chunk.hpp"

#include <algorithm>
#include <cstring>

#include "base/handles.hpp"
#include "debug/checks/bug_report.hpp"
#include "debug/heap/locked_heap.hpp"
#include "heap/malloc/operators.hpp"

namespace spaces::debug {
namespace {

struct CurrentCall {
  const char* function;
  const std::byte* caller;
  const std::byte* pointer;
  bool is_malloc_family;
};
constinit thread_local CurrentCall current{};

Call current_call(SpacesChunk chunk) {
  return {.function = current.function,
          .chunk = chunk,
          .pointer = current.pointer,
          .is_malloc_family = current.is_malloc_family,
          .caller = current.caller};
}

Block block_of(BlockRef entry) {
  if (!entry->is_live) return {Block::State::kFree, entry.start(), entry->size, SPACES_BLOCK_FREE};
  return {Block::State::kLive, entry.start(), entry->size,
          entry->is_fixed ? SPACES_BLOCK_FIXED : SPACES_BLOCK_VAR_FIXED};
}

// Whether a resize may leave the block in place. It normally moves the block, to expose stale pointers. But a large
// block that grows by small steps would then take quadratic time, so it moves only when it needs another page, or to
// keep its end at a guard page.
bool may_resize_in_place(BlockRef entry, std::size_t size) {
  return size > 16 * kPage && !is_after_block(entry.slab->guard) &&
         entry.slot().size() - entry->offset - size <= kPage + kGuardSize;
}

void inherit_origin(BlockRef successor, BlockRef entry) {
  successor->origin = entry->origin ? entry->origin : entry->allocated.stack;
}

// Checks a block and frees it. A call reports only one bug, and find_corruption repairs what it finds. So once there is
// a bug, the search is skipped, and a later check finds the rest.
void release(DebugHeap& debug_heap, BlockRef entry, const heap::FreeRequest& request, Event event, BugReport& bug) {
  if (!bug) bug.corruption(debug_heap, DebugHeap::find_corruption(entry));
  bug.mismatched_free(debug_heap, entry, request);
  if (!debug_heap.free(entry, event) && !bug) bug.corruption(debug_heap, DebugHeap::find_corruption(*entry.slab));
}

// A program that defines some forms of new and delete on top of malloc may rightly mix them with the other forms, so
// its mismatched frees are not reported.
bool program_replaces_new() { return spaces_malloc_linked != 0 && heap::operators::are_replaced(); }

}  // namespace

DebugChunk* DebugChunk::create(ChunkFlags flags, Fault& fault) {
  if (flags.has(SPACES_CHUNK_VIRTUAL_LOCK)) {
    fault.set(SPACES_ERR_UNSUPPORTED) << "a debug chunk cannot have SPACES_CHUNK_VIRTUAL_LOCK";
    return nullptr;
  }
  if (!LockedHeap::initialize(fault)) return nullptr;
  auto* const chunk = LockedHeap().chunk_arena().make<DebugChunk>(0, flags);
  const bool has_handle = chunk != nullptr && Handles::issue(*chunk);
  if (has_handle) chunk->record_ = LockedHeap()->add_chunk(chunk->handle());
  if (has_handle && chunk->record_ != nullptr) {
    created_count_.fetch_add(1);
    return chunk;
  }
  if (has_handle) Handles::revoke(*chunk);
  if (chunk != nullptr) LockedHeap().chunk_arena().free(reinterpret_cast<std::byte*>(chunk), sizeof(DebugChunk));
  fault.set(SPACES_ERR_LIMIT) << "this process has no room for another debug chunk; destroy some";
  return nullptr;
}

// The blocks are recorded as freed by this call, so that a later use of one is reported with this stack.
void DebugChunk::free_all() {
  const Call call = current_call(handle());
  report_corruption(call, this);
  const Backtrace here = backtrace_from(call.caller);
  const LockedHeap debug_heap;
  debug_heap->clear(*record_, debug_heap->stacks().record_event(here));
}

bool DebugChunk::reset(Fault& fault) {
  if (handle() == spaces_default_chunk) {
    fault.set(SPACES_ERR_UNSUPPORTED) << "the default chunk has a call of its own for this: spaces_free_default_chunk";
    return false;
  }
  user_lock_.wait_until_unlocked();
  free_all();
  return true;
}

void DebugChunk::destroy() {
  free_all();
  Handles::revoke(*this);
  const LockedHeap debug_heap;
  debug_heap->remove_chunk(*record_);
  debug_heap.chunk_arena().free(reinterpret_cast<std::byte*>(this), sizeof(DebugChunk));
}

DebugChunk* DebugChunk::around(const std::byte* address) {
  if (!contains(LockedHeap::blocks(), address)) return nullptr;
  const LockedHeap debug_heap;
  const Slab* const slab = debug_heap->pages().slab_at(address);
  return slab != nullptr ? from(Handles::resolve(slab->chunk)) : nullptr;
}

void DebugChunk::set_current_call(const Call& call) {
  current = {call.function, call.caller, call.pointer, call.is_malloc_family};
}

void DebugChunk::report_bad_pointer(const Call& call, bool is_freeing) {
  BugReport bug;
  bug.bad_pointer(*LockedHeap(), call.pointer, is_freeing, Family::kMalloc);
  bug.deliver(call, backtrace_from(call.caller));
}

Fault DebugChunk::report_corruption(const Call& call, const DebugChunk* chunk) {
  constexpr int kMostReports = 100;
  const ChunkRecord* const only = chunk != nullptr ? chunk->record_ : nullptr;
  Fault last;
  for (int reports = 0; reports < kMostReports; ++reports) {
    BugReport bug;
    {
      const LockedHeap debug_heap;
      bug.corruption(*debug_heap, debug_heap->find_corruption_in(only));
    }
    if (!bug) break;
    last = bug.fault();
    bug.deliver(call, backtrace_from(call.caller));
  }
  return last;
}

// Runs `work` under the heap's lock, and delivers the bug that it finds, if any. The backtrace is taken before the
// lock, and the report is delivered after it.
template <typename Work>
void DebugChunk::run_locked(const Call& call, Work work) {
  if ((call.flags & SPACES_FLAG_NO_SERIALIZE) == 0) user_lock_.wait_until_unlocked();
  const bool is_serialized = flags().has(SPACES_CHUNK_SERIALIZE);
  if (!is_serialized) threads_inside_.fetch_add(1);
  const Backtrace here = backtrace_from(call.caller);
  BugReport bug;
  {
    const LockedHeap debug_heap;
    const Event event = debug_heap->stacks().record_event(here);
    work(*debug_heap, event, bug);
    if (!is_serialized) detect_race(*debug_heap, event, bug);
  }
  if (!bug) [[likely]] {
    return;
  }
  if (bug.fault().code != SPACES_ERR_MISMATCHED_FREE || !program_replaces_new()) bug.deliver(call, here);
}

// A call that ends while another thread is inside the chunk leaves its stack in the chunk's record. The other thread
// finds it there once it has the lock, and reports the race.
void DebugChunk::detect_race(DebugHeap& debug_heap, Event event, BugReport& bug) {
  const Event other = std::exchange(record_->overlapping_call, threads_inside_.fetch_add(-1) > 1 ? event : Event{});
  if (!other.thread || other.thread == event.thread || record_->has_raced || bug) return;
  record_->has_raced = true;
  bug.race(debug_heap, handle(), other);
}

BlockRef DebugChunk::live_block(DebugHeap& debug_heap, const std::byte* pointer) const {
  const BlockRef entry = debug_heap.block_around(pointer);
  return entry && entry->is_live && entry.start() == pointer && entry.slab->owner == record_ ? entry : BlockRef{};
}

BlockRef DebugChunk::allocate_block(DebugHeap& debug_heap, Request request, Family family, Event event, Fault& fault) {
  if (flags().has(SPACES_CHUNK_ZERO_INIT)) request.flags.bits |= SPACES_FLAG_ZERO_INIT;
  const BlockRef entry = debug_heap.allocate(*record_, request, family, event, fault);
  if (!entry) ++record_->refusals;
  return entry;
}

std::byte* DebugChunk::allocate(const Call& call, const heap::AllocationRequest& allocation, Fault& fault) {
  std::byte* block = nullptr;
  run_locked(call, [&](DebugHeap& debug_heap, Event event, BugReport& /*bug*/) {
    const BlockRef entry = allocate_block(debug_heap, allocation.request, allocation.family, event, fault);
    if (!entry) return;
    block = entry.start();
    // An API call that was given a block and allocates is reallocating that block.
    if (const BlockRef moving = live_block(debug_heap, call.pointer)) inherit_origin(entry, moving);
  });
  return block;
}

void DebugChunk::free(const Call& call, const heap::FreeRequest& request) {
  run_locked(call, [&](DebugHeap& debug_heap, Event event, BugReport& bug) {
    const BlockRef entry = live_block(debug_heap, call.pointer);
    entry ? release(debug_heap, entry, request, event, bug)
          : bug.bad_pointer(debug_heap, call.pointer, true, request.family);
  });
}

std::byte* DebugChunk::reallocate(const Call& call, const Request& request, Fault& fault) {
  std::byte* block = nullptr;
  run_locked(call, [&](DebugHeap& debug_heap, Event event, BugReport& bug) {
    const BlockRef entry = live_block(debug_heap, call.pointer);
    if (!entry) return bug.bad_pointer(debug_heap, call.pointer, true, Family::kMalloc);
    bug.corruption(debug_heap, DebugHeap::find_corruption(entry));
    const bool stays = entry->family == Family::kMalloc && !flags().has(SPACES_CHUNK_ZERO_INIT) &&
                       may_resize_in_place(entry, request.size) && debug_heap.resize(entry, request.size, event);
    const BlockRef successor = stays ? entry : allocate_block(debug_heap, request, Family::kMalloc, event, fault);
    if (successor) block = successor.start();
    if (!successor || stays) return;
    std::memcpy(block, entry.start(), std::min<std::size_t>(entry->size, request.size));
    inherit_origin(successor, entry);
    release(debug_heap, entry, {}, event, bug);
  });
  return block;
}

void DebugChunk::describe(Text& text) const {
  text << "debug chunk " << Hex{reinterpret_cast<std::uintptr_t>(handle())};
}

std::byte* DebugChunk::allocate(const Request& request, Fault& fault) {
  if (request.flags.has(SPACES_FLAG_LEASED)) return refuse_lease(fault);
  Call call = current_call(handle());
  call.flags = request.flags.bits;
  return allocate(call, {.request = request}, fault);
}

Block DebugChunk::free(std::byte* pointer, BlockKind kind) {
  Block found;
  run_locked(current_call(handle()), [&](DebugHeap& debug_heap, Event event, BugReport& bug) {
    const BlockRef entry = live_block(debug_heap, pointer);
    if (!entry) return;
    found = block_of(entry);
    if (found.is_live(kind)) release(debug_heap, entry, {}, event, bug);
  });
  return found.start != nullptr ? found : find(pointer);
}

Block DebugChunk::find(const std::byte* pointer) {
  const LockedHeap debug_heap;
  const BlockRef entry = debug_heap->block_around(pointer);
  if (!entry || entry.slab->chunk != handle() || !entry.holds(pointer)) return {};
  Block block = block_of(entry);
  if (pointer == block.start) return block;
  block.state = Block::State::kInterior;
  return entry->is_live ? block : Block{};
}

std::optional<std::size_t> DebugChunk::resize_in_place(const Block& block, const Request& request) {
  bool stays = false;
  Call call = current_call(handle());
  call.flags = request.flags.bits;
  run_locked(call, [&](DebugHeap& debug_heap, Event event, BugReport& bug) {
    const BlockRef entry = live_block(debug_heap, block.start);
    if (!entry || !(request.flags.has(SPACES_FLAG_RESIZE_IN_PLACE) || may_resize_in_place(entry, request.size))) return;
    bug.corruption(debug_heap, DebugHeap::find_corruption(entry));
    stays = debug_heap.resize(entry, request.size, event);
  });
  return stays ? std::optional(request.size) : std::nullopt;
}

// Walks the live blocks in address order. Freed blocks are left out, because they are not available for reuse.
std::optional<Block> DebugChunk::next_block(const std::byte* previous) {
  const LockedHeap debug_heap;
  const std::span<std::byte> used = debug_heap->pages().used();
  std::size_t at = contains(used, previous) ? align_down(static_cast<std::size_t>(previous - used.data()), kPage) : 0;
  for (; at < used.size(); at += kPage) {
    Slab* const slab = debug_heap->pages().slab_at(&used[at]);
    if (slab == nullptr || slab->owner != record_) continue;
    for (BlockRef entry{slab}; entry.index < slab->used; ++entry.index) {
      if (entry->is_live && address_bits(entry.start()) > address_bits(previous)) return block_of(entry);
    }
  }
  return {};
}

SpacesChunkStats DebugChunk::stats() {
  const LockedHeap debug_heap;
  SpacesChunkStats stats{};
  stats.ceiling = record_->ceiling;
  stats.footprint = record_->resident;
  stats.liveBlocks = record_->allocations - record_->frees;
  stats.liveBytes = record_->requested;
  stats.refusals = record_->refusals;
  return stats;
}

SpacesDebugStats DebugChunk::debug_stats() {
  const LockedHeap debug_heap;
  return {.structSize = sizeof(SpacesDebugStats),
          .requestedBytes = record_->requested,
          .peakRequestedBytes = record_->peak_requested,
          .residentBytes = record_->resident,
          .overheadBytes = debug_heap->overhead(),
          .allocations = record_->allocations,
          .frees = record_->frees};
}

bool DebugChunk::check(Fault& fault) {
  fault = report_corruption(current_call(handle()), this);
  fault.is_delivered = fault.code != SPACES_OK;
  return fault.code == SPACES_OK;
}

std::size_t DebugChunk::setting(Setting setting) const {
  if (setting == Setting::kSerialization) return flags().has(SPACES_CHUNK_SERIALIZE) ? 1 : 0;
  return settings_[static_cast<std::size_t>(setting)].load();
}

SpacesBlockType DebugChunk::live_types() const {
  SpacesBlockType types = 0;
  const LockedHeap debug_heap;
  if (record_ != nullptr) record_->for_each_live([&](BlockRef entry) { types |= block_of(entry).type; });
  return types;
}

bool DebugChunk::change(Setting setting, std::size_t value, Fault& fault) {
  if (setting == Setting::kBlockSize && value != this->setting(setting) && (live_types() & SPACES_BLOCK_FIXED) != 0) {
    return refuse_block_size(fault);
  }
  if (setting == Setting::kSerialization) {
    if (handle() == spaces_default_chunk) return refuse_setting(setting, fault);
    const unsigned others = flags().bits & ~(SPACES_CHUNK_SERIALIZE | SPACES_CHUNK_DEFAULT);
    flags_.store(value != 0 ? others | SPACES_CHUNK_SERIALIZE : others);
  }
  const LockedHeap debug_heap;
  if (setting == Setting::kCeiling) record_->ceiling = value;
  settings_[static_cast<std::size_t>(setting)].store(value);
  return true;
}

std::size_t DebugChunk::shrink() {
  report_corruption(current_call(handle()), this);
  const LockedHeap debug_heap;
  const std::size_t before = record_->resident;
  debug_heap->shrink(*record_);
  return before - record_->resident;
}

LockResult DebugChunk::lock() {
  user_lock_.lock();
  return LockResult::kLocked;
}

void DebugChunk::forget_other_threads() {
  user_lock_.forget_other_threads();
  threads_inside_.store(0);
  record_->overlapping_call = {};
}

}  // namespace spaces::debug
