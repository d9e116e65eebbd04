#include "debug/debug_chunk.hpp"

#include <algorithm>
#include <cstring>

#include "base/handles.hpp"
#include "debug/finding.hpp"
#include "debug/session.hpp"
#include "heap/malloc/operators.hpp"

namespace spaces::debug {
namespace {

struct Announced {
  const char* function;
  const std::byte* caller;
  const std::byte* pointer;
  bool is_malloc_family;
};
constinit thread_local Announced announced{};

Call announced_call(SpacesChunk chunk) {
  return {.function = announced.function,
          .chunk = chunk,
          .pointer = announced.pointer,
          .is_malloc_family = announced.is_malloc_family,
          .caller = announced.caller};
}

Block block_of(Entry entry) {
  if (!entry->is_live) return {Block::State::kFree, entry.start(), entry->size, SPACES_BLOCK_FREE};
  return {Block::State::kLive, entry.start(), entry->size,
          entry->is_fixed ? SPACES_BLOCK_FIXED : SPACES_BLOCK_VAR_FIXED};
}

// A resize moves its block, to expose stale pointers. But a large block that grows by small steps would then take
// quadratic time, so it moves only when it needs another page, or to keep its end at a guard page.
bool may_stay(Entry entry, std::size_t size) {
  return size > 16 * kPage && !is_after_block(entry.slab->guard) &&
         entry.slot().size() - entry->offset - size <= kPage + kGuardSize;
}

void inherit_origin(Entry heir, Entry entry) { heir->origin = entry->origin ? entry->origin : entry->allocated.stack; }

// A call reports one bug, and finding damage mends it. So what would come second is left for the next check.
void release(Store& store, Entry entry, const heap::FreeRequest& claim, Event event, Finding& finding) {
  if (!finding) finding.damage(store, Store::find_damage(entry));
  finding.false_claim(store, entry, claim);
  if (!store.free(entry, event) && !finding) finding.damage(store, Store::find_damage(*entry.slab));
}

// A program that defines some forms of new and delete, on malloc, rightly mixes them with the forms that it leaves.
bool program_replaces_new() { return spaces_malloc_linked != 0 && heap::operators::are_replaced(); }

}  // namespace

DebugChunk* DebugChunk::create(ChunkFlags flags, Fault& fault) {
  if (flags.has(SPACES_CHUNK_VIRTUAL_LOCK)) {
    fault.set(SPACES_ERR_UNSUPPORTED) << "a debug chunk cannot have SPACES_CHUNK_VIRTUAL_LOCK";
    return nullptr;
  }
  if (!Session::start(fault)) return nullptr;
  auto* const chunk = Session().lobby().make<DebugChunk>(0, flags);
  const bool has_handle = chunk != nullptr && Handles::issue(*chunk);
  if (has_handle && chunk->open_ledger()) {
    made_.fetch_add(1);
    return chunk;
  }
  if (has_handle) Handles::revoke(*chunk);
  if (chunk != nullptr) Session().lobby().give(reinterpret_cast<std::byte*>(chunk), sizeof(DebugChunk));
  fault.set(SPACES_ERR_LIMIT) << "this process has no room for another debug chunk; destroy some";
  return nullptr;
}

bool DebugChunk::open_ledger() {
  const Session store;
  ledger_ = store->open_ledger(handle());
  return ledger_ != nullptr;
}

// The blocks count as freed here, so that a later use of one is reported with this stack.
void DebugChunk::free_all() {
  const Call call = announced_call(handle());
  Fault last;
  report_damage(call, this, last);
  const Trace here = trace_from(call.caller);
  const Session store;
  store->clear(*ledger_, store->stacks().note(here));
}

bool DebugChunk::reset(Fault& fault) {
  if (handle() == spaces_default_chunk) {
    fault.set(SPACES_ERR_UNSUPPORTED) << "the default chunk has a call of its own for this: spaces_free_default_chunk";
    return false;
  }
  gate_.wait_until_unlocked();
  free_all();
  return true;
}

void DebugChunk::destroy() {
  free_all();
  Handles::revoke(*this);
  const Session store;
  store->close_ledger(*ledger_);
  store.lobby().give(reinterpret_cast<std::byte*>(this), sizeof(DebugChunk));
}

DebugChunk* DebugChunk::around(const std::byte* address) {
  if (!contains(Session::blocks(), address)) return nullptr;
  const Session store;
  const Slab* const slab = store->pages().slab_at(address);
  return slab != nullptr ? from(Handles::resolve(slab->chunk)) : nullptr;
}

void DebugChunk::announce(const Call& call) {
  announced = {call.function, call.caller, call.pointer, call.is_malloc_family};
}

void DebugChunk::report_bad_pointer(const Call& call, bool is_freeing) {
  Finding finding;
  finding.bad_pointer(*Session(), call.pointer, is_freeing, Family::kMalloc);
  finding.deliver(call, trace_from(call.caller));
}

bool DebugChunk::report_damage(const Call& call, const DebugChunk* chunk, Fault& last) {
  constexpr int kMostReports = 100;
  const Ledger* const only = chunk != nullptr ? chunk->ledger_ : nullptr;
  for (int reports = 0; reports < kMostReports; ++reports) {
    Finding finding;
    {
      const Session store;
      finding.damage(*store, store->find_damage_in(only));
    }
    if (!finding) return reports == 0;
    last = finding.fault();
    finding.deliver(call, trace_from(call.caller));
  }
  return false;
}

// The backtrace is taken outside the lock, and the report delivered outside it.
template <typename Work>
void DebugChunk::serve(const Call& call, Work work) {
  if ((call.flags & SPACES_FLAG_NO_SERIALIZE) == 0) gate_.wait_until_unlocked();
  const bool is_serialized = flags().has(SPACES_CHUNK_SERIALIZE);
  if (!is_serialized) callers_.fetch_add(1);
  const Trace here = trace_from(call.caller);
  Finding finding;
  {
    const Session store;
    const Event event = store->stacks().note(here);
    work(*store, event, finding);
    if (!is_serialized) look_for_race(*store, event, finding);
  }
  if (!finding) [[likely]] {
    return;
  }
  if (finding.fault().code != SPACES_ERR_MISMATCHED_FREE || !program_replaces_new()) finding.deliver(call, here);
}

// A call that ends while another thread is inside leaves its stack for that thread, which is yet to take the lock.
void DebugChunk::look_for_race(Store& store, Event event, Finding& finding) {
  const Event other = std::exchange(ledger_->overlapped, callers_.fetch_add(-1) > 1 ? event : Event{});
  if (!other.thread || other.thread == event.thread || ledger_->has_raced || finding) return;
  ledger_->has_raced = true;
  finding.race(store, handle(), other);
}

Entry DebugChunk::live_entry(Store& store, const std::byte* pointer) const {
  const Entry entry = store.entry_around(pointer);
  return entry && entry->is_live && entry.start() == pointer && entry.slab->ledger == ledger_ ? entry : Entry{};
}

Entry DebugChunk::take(Store& store, Request request, Family family, Event event, Fault& fault) {
  if (flags().has(SPACES_CHUNK_ZERO_INIT)) request.flags.bits |= SPACES_FLAG_ZERO_INIT;
  const Entry entry = store.allocate(*ledger_, request, family, event, fault);
  if (!entry) ++ledger_->refusals;
  return entry;
}

std::byte* DebugChunk::allocate(const Call& call, const heap::AllocationRequest& demand, Fault& fault) {
  std::byte* block = nullptr;
  serve(call, [&](Store& store, Event event, Finding& /*finding*/) {
    const Entry entry = take(store, demand.request, demand.family, event, fault);
    if (!entry) return;
    block = entry.start();
    // A call that names a block, and allocates, is moving it.
    if (const Entry moving = live_entry(store, call.pointer)) inherit_origin(entry, moving);
  });
  return block;
}

void DebugChunk::free(const Call& call, const heap::FreeRequest& claim) {
  serve(call, [&](Store& store, Event event, Finding& finding) {
    const Entry entry = live_entry(store, call.pointer);
    entry ? release(store, entry, claim, event, finding) : finding.bad_pointer(store, call.pointer, true, claim.family);
  });
}

std::byte* DebugChunk::reallocate(const Call& call, const Request& request, Fault& fault) {
  std::byte* block = nullptr;
  serve(call, [&](Store& store, Event event, Finding& finding) {
    const Entry entry = live_entry(store, call.pointer);
    if (!entry) return finding.bad_pointer(store, call.pointer, true, Family::kMalloc);
    finding.damage(store, Store::find_damage(entry));
    const bool stays = entry->family == Family::kMalloc && !flags().has(SPACES_CHUNK_ZERO_INIT) &&
                       may_stay(entry, request.size) && store.resize(entry, request.size, event);
    const Entry heir = stays ? entry : take(store, request, Family::kMalloc, event, fault);
    if (heir) block = heir.start();
    if (!heir || stays) return;
    std::memcpy(block, entry.start(), std::min<std::size_t>(entry->size, request.size));
    inherit_origin(heir, entry);
    release(store, entry, {}, event, finding);
  });
  return block;
}

void DebugChunk::describe(Text& text) const {
  text << "debug chunk " << Hex{reinterpret_cast<std::uintptr_t>(handle())};
}

std::byte* DebugChunk::allocate(const Request& request, Fault& fault) {
  if (request.flags.has(SPACES_FLAG_LEASED)) return refuse_lease(fault);
  Call call = announced_call(handle());
  call.flags = request.flags.bits;
  return allocate(call, {.request = request}, fault);
}

Block DebugChunk::free(std::byte* pointer, BlockKind kind) {
  Block found;
  serve(announced_call(handle()), [&](Store& store, Event event, Finding& finding) {
    const Entry entry = live_entry(store, pointer);
    if (!entry) return;
    found = block_of(entry);
    if (found.is_live(kind)) release(store, entry, {}, event, finding);
  });
  return found.start != nullptr ? found : find(pointer);
}

Block DebugChunk::find(const std::byte* pointer) {
  const Session store;
  const Entry entry = store->entry_around(pointer);
  if (!entry || entry.slab->chunk != handle() || !entry.holds(pointer)) return {};
  Block block = block_of(entry);
  if (pointer == block.start) return block;
  block.state = Block::State::kInterior;
  return entry->is_live ? block : Block{};
}

std::optional<std::size_t> DebugChunk::resize_in_place(const Block& block, const Request& request) {
  bool stays = false;
  Call call = announced_call(handle());
  call.flags = request.flags.bits;
  serve(call, [&](Store& store, Event event, Finding& finding) {
    const Entry entry = live_entry(store, block.start);
    if (!entry || !(request.flags.has(SPACES_FLAG_RESIZE_IN_PLACE) || may_stay(entry, request.size))) return;
    finding.damage(store, Store::find_damage(entry));
    stays = store.resize(entry, request.size, event);
  });
  return stays ? std::optional(request.size) : std::nullopt;
}

// Live blocks only, by address: a freed block is not ready for reuse.
std::optional<Block> DebugChunk::next_block(const std::byte* previous) {
  const Session store;
  const std::span<std::byte> used = store->pages().used();
  std::size_t at = contains(used, previous) ? align_down(static_cast<std::size_t>(previous - used.data()), kPage) : 0;
  for (; at < used.size(); at += kPage) {
    Slab* const slab = store->pages().slab_at(&used[at]);
    if (slab == nullptr || slab->ledger != ledger_) continue;
    for (Entry entry{slab}; entry.index < slab->used; ++entry.index) {
      if (entry->is_live && address_bits(entry.start()) > address_bits(previous)) return block_of(entry);
    }
  }
  return {};
}

SpacesChunkStats DebugChunk::stats() {
  const Session store;
  SpacesChunkStats stats{};
  stats.ceiling = ledger_->ceiling;
  stats.footprint = ledger_->resident;
  stats.liveBlocks = ledger_->allocations - ledger_->frees;
  stats.liveBytes = ledger_->requested;
  stats.refusals = ledger_->refusals;
  return stats;
}

SpacesDebugStats DebugChunk::debug_stats() {
  const Session store;
  return {.structSize = sizeof(SpacesDebugStats),
          .requestedBytes = ledger_->requested,
          .peakRequestedBytes = ledger_->peak_requested,
          .residentBytes = ledger_->resident,
          .overheadBytes = store->overhead(),
          .allocations = ledger_->allocations,
          .frees = ledger_->frees};
}

bool DebugChunk::check(Fault& fault) {
  const bool is_whole = report_damage(announced_call(handle()), this, fault);
  fault.is_delivered = !is_whole;
  return is_whole;
}

std::size_t DebugChunk::setting(Setting setting) const {
  if (setting == Setting::kSerialization) return flags().has(SPACES_CHUNK_SERIALIZE) ? 1 : 0;
  return settings_[static_cast<std::size_t>(setting)].load();
}

SpacesBlockType DebugChunk::live_types() const {
  SpacesBlockType types = 0;
  const Session store;
  if (ledger_ != nullptr) ledger_->for_each_live([&](Entry entry) { types |= block_of(entry).type; });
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
  const Session store;
  if (setting == Setting::kCeiling) ledger_->ceiling = value;
  settings_[static_cast<std::size_t>(setting)].store(value);
  return true;
}

std::size_t DebugChunk::shrink() {
  Fault last;
  report_damage(announced_call(handle()), this, last);
  const Session store;
  const std::size_t before = ledger_->resident;
  store->shrink(*ledger_);
  return before - ledger_->resident;
}

LockResult DebugChunk::lock() {
  gate_.lock();
  return LockResult::kLocked;
}

void DebugChunk::forget_other_threads() {
  gate_.forget_other_threads();
  callers_.store(0);
  ledger_->overlapped = {};
}

}  // namespace spaces::debug
