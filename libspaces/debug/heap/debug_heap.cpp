#include "debug/heap/debug_heap.hpp"

#include <algorithm>
#include <bit>
#include <cstring>

#include "base/options.hpp"
#include "debug/heap/fault_injection.hpp"

namespace spaces::debug {
namespace {

constexpr std::size_t kLargestSharedSlot = kPage / 2;
constexpr std::size_t kKindsOfSlab = 32;  // an upper bound on the number of size classes
static_assert(index_of(class_for(kLargestSharedSlot)) < kKindsOfSlab);

void fill(std::span<std::byte> bytes, std::byte value) { std::ranges::fill(bytes, value); }

// Comparing the range with itself, shifted by one byte, lets memcmp do the work.
bool is_filled(std::span<const std::byte> bytes, std::byte value) {
  return bytes.empty() || (bytes[0] == value && std::memcmp(bytes.data(), bytes.data() + 1, bytes.size() - 1) == 0);
}

const std::byte* first_other(std::span<const std::byte> bytes, std::byte value) {
  return is_filled(bytes, value) ? nullptr : &*std::ranges::find_if(bytes, [&](std::byte b) { return b != value; });
}

const std::byte* last_other(std::span<const std::byte> bytes, std::byte value) {
  if (is_filled(bytes, value)) return nullptr;
  return &*std::find_if(bytes.rbegin(), bytes.rend(), [&](std::byte b) { return b != value; });
}

bool is_untouched_since_free(BlockRef entry) {
  return is_filled(entry.front_guard(), kGuardByte) && is_filled(entry.bytes(), kFreedByte) &&
         is_filled(entry.rear_guard(), kGuardByte);
}

// Returns the earlier block whose overrun reached this block's front guard, or else this block. Such an overrun would
// otherwise be reported as an underrun of this block.
BlockRef source_of_overrun(BlockRef entry) {
  for (; entry.index != 0 && entry.slot().front() != kGuardByte; --entry.index) {
    const std::span<std::byte> guard = BlockRef{entry.slab, entry.index - 1}.rear_guard();
    if (guard.front() == kGuardByte || guard.back() == kGuardByte) break;
  }
  return entry;
}

std::size_t distance(BlockRef entry, const std::byte* address) {
  const std::byte* const end = entry.start() + entry->size;
  if (address < entry.start()) return static_cast<std::size_t>(entry.start() - address);
  return address < end ? 0 : static_cast<std::size_t>(address - end) + 1;
}

// A block that is displaced from its alignment, or aligned to more than a page, starts on the second page of its run.
std::size_t displaced_offset(const Request& request) { return kPage + request.displacement % kPage; }

Slab shape_for(const Request& request) {
  if (request.displacement != 0) {
    return {.run = {}, .slot_size = align_up(displaced_offset(request) + request.size + kGuardSize, kPage)};
  }
  const auto guard = static_cast<GuardPage>(Options::get(Option::kDebugGuardPages));
  const std::size_t lead = guard == GuardPage::kBefore ? 0 : std::min(request.alignment, kPage);
  const std::size_t least = lead + request.size + (is_after_block(guard) ? 0 : kGuardSize);
  if (guard != GuardPage::kNone || least > kLargestSharedSlot) {
    return {.run = {}, .slot_size = align_up(least, kPage), .guard = guard};
  }
  const std::size_t slot_size = class_size(class_for(least));
  return {.run = {}, .slot_size = slot_size, .slots = static_cast<std::uint16_t>(kPage / slot_size)};
}

std::size_t offset_in(BlockRef entry, const Request& request) {
  if (request.displacement != 0) return displaced_offset(request);
  const std::size_t alignment = std::min(request.alignment, kPage);
  const std::size_t spare = entry.slot().size() - request.size;
  switch (entry.slab->guard) {
    case GuardPage::kBefore:
      return 0;
    case GuardPage::kAfter:
      return align_down(spare, alignment);
    case GuardPage::kExactlyAfter:
      return alignment == kBlockAlignment ? spare : align_down(spare, alignment);
    case GuardPage::kNone:
      break;
  }
  const std::uintptr_t slot = address_bits(entry.slot().data());
  return align_up(slot + kGuardSize, alignment) - slot;
}

void set_size(BlockRef entry, std::size_t size) {
  ChunkRecord& owner = *entry.slab->owner;
  owner.requested += size - entry->size;
  owner.peak_requested = std::max(owner.peak_requested, owner.requested);
  entry->size = size & 0x7f'ffff'ffffU;
  fill(entry.rear_guard(), kGuardByte);
}

}  // namespace

ChunkRecord* DebugHeap::add_chunk(SpacesChunk chunk) {
  auto* const owner = arena_.make<ChunkRecord>(0, ChunkRecord{.chunk = chunk});
  if (owner != nullptr) chunks_.push(*owner);
  return owner;
}

void DebugHeap::clear(ChunkRecord& owner, Event event) {
  owner.for_each_live([&](BlockRef entry) {
    entry->is_live = false;
    entry->freed = event;
  });
  owner.slabs.for_each([&](Slab& slab) { retire(slab); });
  owner.current_slabs = {};
  owner.requested = 0;
  owner.frees = owner.allocations;
}

void DebugHeap::remove_chunk(ChunkRecord& owner) {
  chunks_.remove(owner);
  arena_.free(reinterpret_cast<std::byte*>(&owner), sizeof owner);
}

BlockRef DebugHeap::allocate(ChunkRecord& owner, const Request& request, Family family, Event event, Fault& fault) {
  if (should_inject_failure(fault)) return {};
  if (const std::size_t most = pages_.range().size(); request.size >= most || request.alignment >= most) {
    fault.set(SPACES_ERR_BLOCK_TOO_BIG) << request.size << " bytes aligned to " << request.alignment
                                        << " exceed the debug heap's " << ByteCount{most} << " (debug_addresses)";
    return {};
  }
  const Slab shape = shape_for(request);
  Slab* alone = nullptr;
  Slab*& slab = shape.slots > 1 ? owner.current_slabs[class_for(shape.slot_size)] : alone;
  if (slab == nullptr) slab = make_slab(owner, shape, request, fault);
  if (slab == nullptr) return {};

  const BlockRef entry{slab, slab->used++};
  ++slab->live;
  if (slab->used == slab->slots) slab = nullptr;
  ++owner.allocations;
  entry->offset = offset_in(entry, request) & 0x1fffU;
  entry->alignment_bits = static_cast<unsigned>(std::countr_zero(request.alignment)) & 0x3fU;
  entry->family = family;
  entry->is_live = true;
  entry->is_fixed = request.is_fixed;
  entry->number = ++allocation_count_;
  entry->allocated = event;
  set_size(entry, request.size);
  fill(entry.front_guard(), kGuardByte);
  // Only the first page is filled. The rest of the block has never been touched, so it is zero.
  const bool wants_zeros = request.flags.has(SPACES_FLAG_ZERO_INIT);
  fill(entry.bytes().first(std::min(request.size, kPage)), wants_zeros ? std::byte{} : kFreshByte);
  return entry;
}

Slab* DebugHeap::make_slab(ChunkRecord& owner, Slab shape, const Request& request, Fault& fault) {
  const std::size_t size = align_up(shape.slot_size, kPage);
  const std::size_t limit = Options::get(Option::kHeapLimit);
  const auto refuse = [&](SpacesErrorCode code) -> Text& {
    return fault.set(code) << "no room for " << request.size << " bytes: ";
  };
  if (request.flags.has(SPACES_FLAG_NO_GROW)) {
    refuse(SPACES_ERR_OUT_OF_MEMORY) << "SPACES_FLAG_NO_GROW forbids new pages";
    return nullptr;
  }
  if (owner.ceiling != 0 && owner.resident + size > owner.ceiling) {
    refuse(SPACES_ERR_EXCEEDED_CEILING) << "the chunk's ceiling is " << ByteCount{owner.ceiling};
    return nullptr;
  }
  if (limit != 0 && resident_ + size > limit) {
    refuse(SPACES_ERR_EXCEEDED_HEAP_LIMIT) << "the process's heap limit is " << ByteCount{limit};
    return nullptr;
  }

  const std::size_t lead = kPage - align_down(request.displacement, kPage);
  shape.run = pages_.next_run(size + (shape.guard != GuardPage::kNone ? kPage : 0), request.alignment, lead);
  for (std::size_t at = 0; at < shape.run.size(); at += kPage) {
    if (Slab* const retired = pages_.slab_at(&shape.run[at])) drop_from_history(*retired);
  }
  const bool has_pages = !shape.run.empty() && pages_.commit(shape.run);
  Slab* const slab = has_pages ? arena_.make<Slab>(shape.slots * sizeof(BlockRecord), shape) : nullptr;
  if (slab == nullptr) {
    refuse(SPACES_ERR_OUT_OF_MEMORY) << (shape.run.empty() ? "the debug heap's addresses are full (debug_addresses)"
                                                           : heap::system::last_refusal());
    return nullptr;
  }
  if (slab->guard != GuardPage::kNone) {
    pages_.decommit(slab->guard == GuardPage::kBefore ? slab->run.first(kPage) : slab->run.last(kPage));
  }
  pages_.set_slab(slab->run, slab);
  slab->chunk = owner.chunk;
  slab->owner = &owner;
  owner.slabs.push(*slab);
  owner.resident += size;
  resident_ += size;
  return slab;
}

bool DebugHeap::resize(BlockRef entry, std::size_t size, Event event) {
  const std::size_t room =
      is_after_block(entry.slab->guard) ? entry->size : entry.slot().size() - entry->offset - kGuardSize;
  if (size > room) return false;
  if (size > entry->size) fill(entry.rear_guard().first(size - entry->size), kFreshByte);
  set_size(entry, size);
  if (!entry->origin) entry->origin = entry->allocated.stack;
  entry->allocated = event;
  return true;
}

bool DebugHeap::free(BlockRef entry, Event event) {
  Slab& slab = *entry.slab;
  slab.owner->requested -= entry->size;
  ++slab.owner->frees;
  entry->is_live = false;
  entry->freed = event;
  --slab.live;
  if (slab.slots > 1) {
    fill(entry.bytes(), kFreedByte);
    if (slab.live != 0 || slab.used < slab.slots) return true;
    for (BlockRef freed{&slab}; freed.index < slab.used; ++freed.index) {
      if (!is_untouched_since_free(freed)) return false;
    }
  }
  retire(slab);
  return true;
}

void DebugHeap::shrink(ChunkRecord& owner) {
  for (Slab*& slab : owner.current_slabs) {
    if (slab != nullptr && slab->live == 0) retire(*std::exchange(slab, nullptr));
  }
}

void DebugHeap::retire(Slab& slab) {
  slab.owner->slabs.remove(slab);
  slab.owner->resident -= slab.body().size();
  resident_ -= slab.body().size();
  slab.owner = nullptr;
  pages_.decommit(slab.run);

  retired_.push(slab);
  if (oldest_retired_ == nullptr) oldest_retired_ = &slab;
  history_size_ += slab.metadata_size();
  // The arena reuses a slab's metadata only for a slab with as many slots. Each size class may therefore keep as much
  // memory as the whole history, and the limit allows for that.
  const std::size_t most = std::min(Options::get(Option::kDebugHistory), pages_.range().size() / kKindsOfSlab);
  while (oldest_retired_ != &slab && history_size_ > most) drop_from_history(*oldest_retired_);
}

void DebugHeap::drop_from_history(Slab& slab) {
  if (oldest_retired_ == &slab) oldest_retired_ = slab.links.previous;
  retired_.remove(slab);
  history_size_ -= slab.metadata_size();
  pages_.set_slab(slab.run, nullptr);
  arena_.free(reinterpret_cast<std::byte*>(&slab), slab.metadata_size());
}

BlockRef DebugHeap::block_around(const std::byte* address) const {
  Slab* const slab = pages_.slab_at(address);
  if (slab == nullptr || slab->slots == 1) return {slab};
  const std::size_t index = address_bits(address) % kPage / slab->slot_size;
  return index < slab->used ? BlockRef{slab, index} : BlockRef{};
}

BlockRef DebugHeap::nearest_block(const std::byte* address) const {
  if (!contains(pages_.range(), address)) return {};
  BlockRef nearest;
  const auto consider = [&](const std::byte* page) {
    Slab* const slab = pages_.slab_at(page);
    for (BlockRef entry{slab}; slab != nullptr && entry.index < slab->used; ++entry.index) {
      if (!nearest || distance(entry, address) < distance(nearest, address)) nearest = entry;
    }
  };
  const std::span<std::byte> used = pages_.used();
  const std::byte* const middle = std::min<const std::byte*>(address, used.data() + used.size());
  for (std::size_t away = 0; away <= used.size() && (!nearest || away <= 2 * kPage); away += kPage) {
    consider(middle - away);
    consider(middle + away);
  }
  return nearest;
}

std::optional<Corruption> DebugHeap::find_corruption(BlockRef entry) {
  if (!is_filled(entry.front_guard(), kGuardByte)) {
    if (const BlockRef source = source_of_overrun(entry); source != entry) {
      const std::byte* const address = source.rear_guard().data();
      for (BlockRef crossed = source; crossed != entry;) {
        fill(crossed.rear_guard(), kGuardByte);
        ++crossed.index;
        fill(crossed.front_guard(), kGuardByte);
      }
      return Corruption{source, address};
    }
  }
  const std::byte* address = entry->is_live ? nullptr : first_other(entry.bytes(), kFreedByte);
  if (address == nullptr) address = first_other(entry.rear_guard(), kGuardByte);
  if (address == nullptr) address = last_other(entry.front_guard(), kGuardByte);
  if (address == nullptr) return {};

  // If the overrun went on into the next slot, that guard is repaired too, so that the bug is reported once.
  if (const BlockRef next{entry.slab, entry.index + 1};
      next.index < next.slab->used && entry.slot().back() != kGuardByte) {
    fill(next.front_guard(), kGuardByte);
  }
  fill(entry.front_guard(), kGuardByte);
  fill(entry.rear_guard(), kGuardByte);
  if (!entry->is_live) fill(entry.bytes(), kFreedByte);
  return Corruption{entry, address};
}

std::optional<Corruption> DebugHeap::find_corruption(Slab& slab) {
  for (BlockRef entry{&slab}; entry.index < slab.used; ++entry.index) {
    if (const std::optional<Corruption> corruption = find_corruption(entry)) return corruption;
  }
  return {};
}

std::optional<Corruption> DebugHeap::find_corruption_in(const ChunkRecord* only) {
  std::optional<Corruption> corruption;
  for_each_chunk([&](const ChunkRecord& owner) {
    if (only != nullptr && only != &owner) return;
    owner.slabs.for_each([&](Slab& slab) { corruption = corruption ? corruption : find_corruption(slab); });
  });
  if (corruption || !pages_.has_unprotected_pages()) return corruption;
  for (const Slab* slab = retired_.first(); slab != nullptr; slab = SlabList::after(*slab)) {
    if (only != nullptr && only->chunk != slab->chunk) continue;
    for (std::size_t at = 0; at < slab->run.size(); at += kPage) {
      const std::span<std::byte> page = slab->run.subspan(at, kPage);
      const std::byte* const address = pages_.is_unprotected(page.data()) ? first_other(page, std::byte{}) : nullptr;
      if (address == nullptr) continue;
      fill(page, std::byte{});
      return Corruption{nearest_block(address), address};
    }
  }
  return {};
}

}  // namespace spaces::debug
