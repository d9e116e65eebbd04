#include "debug/store.hpp"

#include <algorithm>
#include <bit>
#include <cstring>

#include "base/options.hpp"

namespace spaces::debug {
namespace {

constexpr std::size_t kLargestSharedSlot = kPage / 2;
constexpr std::size_t kKindsOfSlab = 32;  // rounded up
static_assert(index_of(class_for(kLargestSharedSlot)) < kKindsOfSlab);

void fill(std::span<std::byte> bytes, std::byte value) { std::ranges::fill(bytes, value); }

// Comparing with itself, shifted by one, lets memcmp do the work.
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

bool is_untouched_since_free(Entry entry) {
  return is_filled(entry.front_guard(), kGuardByte) && is_filled(entry.bytes(), kFreedByte) &&
         is_filled(entry.rear_guard(), kGuardByte);
}

// An overrun that has crossed into the next slot would otherwise pass for an underrun there.
Entry source_of_overrun(Entry entry) {
  for (; entry.index != 0 && entry.slot().front() != kGuardByte; --entry.index) {
    const std::span<std::byte> guard = Entry{entry.slab, entry.index - 1}.rear_guard();
    if (guard.front() == kGuardByte || guard.back() == kGuardByte) break;
  }
  return entry;
}

std::size_t distance(Entry entry, const std::byte* address) {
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

std::size_t offset_in(Entry entry, const Request& request) {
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

// The option counts down, so that a program can set it again and again.
bool is_due_to_fail(Fault& fault) {
  const std::size_t left = Options::get(Option::kDebugFailAt);
  if (left != 0) Options::set(Option::kDebugFailAt, left - 1, fault);
  if (left == 1) fault.set(SPACES_ERR_OUT_OF_MEMORY) << "the option debug_fail_at makes this allocation fail";
  return left == 1;
}

void set_size(Entry entry, std::size_t size) {
  Ledger& ledger = *entry.slab->ledger;
  ledger.requested += size - entry->size;
  ledger.peak_requested = std::max(ledger.peak_requested, ledger.requested);
  entry->size = size & 0x7f'ffff'ffffU;
  fill(entry.rear_guard(), kGuardByte);
}

}  // namespace

Ledger* Store::open_ledger(SpacesChunk chunk) {
  auto* const ledger = vault_.make<Ledger>(0, Ledger{.chunk = chunk});
  if (ledger != nullptr) ledgers_.push(*ledger);
  return ledger;
}

void Store::clear(Ledger& ledger, Event event) {
  ledger.for_each_live([&](Entry entry) {
    entry->is_live = false;
    entry->freed = event;
  });
  ledger.slabs.for_each([&](Slab& slab) { retire(slab); });
  ledger.filling = {};
  ledger.requested = 0;
  ledger.frees = ledger.allocations;
}

void Store::close_ledger(Ledger& ledger) {
  ledgers_.remove(ledger);
  vault_.give(reinterpret_cast<std::byte*>(&ledger), sizeof ledger);
}

Entry Store::allocate(Ledger& ledger, const Request& request, Family family, Event event, Fault& fault) {
  if (is_due_to_fail(fault)) return {};
  if (const std::size_t most = pages_.range().size(); request.size >= most || request.alignment >= most) {
    fault.set(SPACES_ERR_BLOCK_TOO_BIG) << request.size << " bytes aligned to " << request.alignment
                                        << " exceed the debug heap's " << ByteCount{most} << " (debug_addresses)";
    return {};
  }
  const Slab shape = shape_for(request);
  Slab* alone = nullptr;
  Slab*& filling = shape.slots > 1 ? ledger.filling[class_for(shape.slot_size)] : alone;
  if (filling == nullptr) filling = make_slab(ledger, shape, request, fault);
  if (filling == nullptr) return {};

  const Entry entry{filling, filling->used++};
  ++filling->live;
  if (filling->used == filling->slots) filling = nullptr;
  ++ledger.allocations;
  entry->offset = offset_in(entry, request) & 0x1fffU;
  entry->alignment_bits = static_cast<unsigned>(std::countr_zero(request.alignment)) & 0x3fU;
  entry->family = family;
  entry->is_live = true;
  entry->is_fixed = request.is_fixed;
  entry->number = ++count_;
  entry->allocated = event;
  set_size(entry, request.size);
  fill(entry.front_guard(), kGuardByte);
  // Beyond its first page a block is still untouched, so zero.
  const bool wants_zeros = request.flags.has(SPACES_FLAG_ZERO_INIT);
  fill(entry.bytes().first(std::min(request.size, kPage)), wants_zeros ? std::byte{} : kFreshByte);
  return entry;
}

Slab* Store::make_slab(Ledger& ledger, Slab shape, const Request& request, Fault& fault) {
  const std::size_t size = align_up(shape.slot_size, kPage);
  const std::size_t limit = Options::get(Option::kHeapLimit);
  const auto refuse = [&](SpacesErrorCode code) -> Text& {
    return fault.set(code) << "no room for " << request.size << " bytes: ";
  };
  if (request.flags.has(SPACES_FLAG_NO_GROW)) {
    refuse(SPACES_ERR_OUT_OF_MEMORY) << "SPACES_FLAG_NO_GROW forbids new pages";
    return nullptr;
  }
  if (ledger.ceiling != 0 && ledger.resident + size > ledger.ceiling) {
    refuse(SPACES_ERR_EXCEEDED_CEILING) << "the chunk's ceiling is " << ByteCount{ledger.ceiling};
    return nullptr;
  }
  if (limit != 0 && resident_ + size > limit) {
    refuse(SPACES_ERR_EXCEEDED_HEAP_LIMIT) << "the process's heap limit is " << ByteCount{limit};
    return nullptr;
  }

  const std::size_t lead = kPage - align_down(request.displacement, kPage);
  shape.run = pages_.next_run(size + (shape.guard != GuardPage::kNone ? kPage : 0), request.alignment, lead);
  for (std::size_t at = 0; at < shape.run.size(); at += kPage) {
    if (Slab* const dead = pages_.slab_at(&shape.run[at])) forget(*dead);
  }
  const bool has_pages = !shape.run.empty() && pages_.open(shape.run);
  Slab* const slab = has_pages ? vault_.make<Slab>(shape.slots * sizeof(Record), shape) : nullptr;
  if (slab == nullptr) {
    refuse(SPACES_ERR_OUT_OF_MEMORY) << (shape.run.empty() ? "the debug heap's addresses are full (debug_addresses)"
                                                           : heap::system::last_refusal());
    return nullptr;
  }
  if (slab->guard != GuardPage::kNone) {
    pages_.seal(slab->guard == GuardPage::kBefore ? slab->run.first(kPage) : slab->run.last(kPage));
  }
  pages_.label(slab->run, slab);
  slab->chunk = ledger.chunk;
  slab->ledger = &ledger;
  ledger.slabs.push(*slab);
  ledger.resident += size;
  resident_ += size;
  return slab;
}

bool Store::resize(Entry entry, std::size_t size, Event event) {
  const std::size_t room =
      is_after_block(entry.slab->guard) ? entry->size : entry.slot().size() - entry->offset - kGuardSize;
  if (size > room) return false;
  if (size > entry->size) fill(entry.rear_guard().first(size - entry->size), kFreshByte);
  set_size(entry, size);
  if (!entry->origin) entry->origin = entry->allocated.stack;
  entry->allocated = event;
  return true;
}

bool Store::free(Entry entry, Event event) {
  Slab& slab = *entry.slab;
  slab.ledger->requested -= entry->size;
  ++slab.ledger->frees;
  entry->is_live = false;
  entry->freed = event;
  --slab.live;
  if (slab.slots > 1) {
    fill(entry.bytes(), kFreedByte);
    if (slab.live != 0 || slab.used < slab.slots) return true;
    for (Entry freed{&slab}; freed.index < slab.used; ++freed.index) {
      if (!is_untouched_since_free(freed)) return false;
    }
  }
  retire(slab);
  return true;
}

void Store::shrink(Ledger& ledger) {
  for (Slab*& slab : ledger.filling) {
    if (slab != nullptr && slab->live == 0) retire(*std::exchange(slab, nullptr));
  }
}

void Store::retire(Slab& slab) {
  slab.ledger->slabs.remove(slab);
  slab.ledger->resident -= slab.body().size();
  resident_ -= slab.body().size();
  slab.ledger = nullptr;
  pages_.seal(slab.run);

  dead_.push(slab);
  if (oldest_dead_ == nullptr) oldest_dead_ = &slab;
  history_ += slab.metadata_size();
  // The vault reuses a slab's records only for a slab with as many slots, so each kind may keep a whole history's
  // worth.
  const std::size_t most = std::min(Options::get(Option::kDebugHistory), pages_.range().size() / kKindsOfSlab);
  while (oldest_dead_ != &slab && history_ > most) forget(*oldest_dead_);
}

void Store::forget(Slab& slab) {
  if (oldest_dead_ == &slab) oldest_dead_ = slab.links.previous;
  dead_.remove(slab);
  history_ -= slab.metadata_size();
  pages_.label(slab.run, nullptr);
  vault_.give(reinterpret_cast<std::byte*>(&slab), slab.metadata_size());
}

Entry Store::entry_around(const std::byte* address) const {
  Slab* const slab = pages_.slab_at(address);
  if (slab == nullptr || slab->slots == 1) return {slab};
  const std::size_t index = address_bits(address) % kPage / slab->slot_size;
  return index < slab->used ? Entry{slab, index} : Entry{};
}

Entry Store::nearest_entry(const std::byte* address) const {
  if (!contains(pages_.range(), address)) return {};
  Entry nearest;
  const auto consider = [&](const std::byte* page) {
    Slab* const slab = pages_.slab_at(page);
    for (Entry entry{slab}; slab != nullptr && entry.index < slab->used; ++entry.index) {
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

std::optional<Damage> Store::find_damage(Entry entry) {
  if (!is_filled(entry.front_guard(), kGuardByte)) {
    if (const Entry source = source_of_overrun(entry); source != entry) {
      const std::byte* const address = source.rear_guard().data();
      for (Entry crossed = source; crossed != entry;) {
        fill(crossed.rear_guard(), kGuardByte);
        ++crossed.index;
        fill(crossed.front_guard(), kGuardByte);
      }
      return Damage{source, address};
    }
  }
  const std::byte* address = entry->is_live ? nullptr : first_other(entry.bytes(), kFreedByte);
  if (address == nullptr) address = first_other(entry.rear_guard(), kGuardByte);
  if (address == nullptr) address = last_other(entry.front_guard(), kGuardByte);
  if (address == nullptr) return {};

  // An overrun that went on into the next slot is this one.
  if (const Entry next{entry.slab, entry.index + 1};
      next.index < next.slab->used && entry.slot().back() != kGuardByte) {
    fill(next.front_guard(), kGuardByte);
  }
  fill(entry.front_guard(), kGuardByte);
  fill(entry.rear_guard(), kGuardByte);
  if (!entry->is_live) fill(entry.bytes(), kFreedByte);
  return Damage{entry, address};
}

std::optional<Damage> Store::find_damage(Slab& slab) {
  for (Entry entry{&slab}; entry.index < slab.used; ++entry.index) {
    if (const std::optional<Damage> damage = find_damage(entry)) return damage;
  }
  return {};
}

std::optional<Damage> Store::find_damage_in(const Ledger* only) {
  std::optional<Damage> damage;
  for_each_ledger([&](const Ledger& ledger) {
    if (only != nullptr && only != &ledger) return;
    ledger.slabs.for_each([&](Slab& slab) { damage = damage ? damage : find_damage(slab); });
  });
  if (damage || !pages_.has_exposed_any()) return damage;
  for (const Slab* slab = dead_.first(); slab != nullptr; slab = SlabList::after(*slab)) {
    if (only != nullptr && only->chunk != slab->chunk) continue;
    for (std::size_t at = 0; at < slab->run.size(); at += kPage) {
      const std::span<std::byte> page = slab->run.subspan(at, kPage);
      const std::byte* const address = pages_.is_exposed(page.data()) ? first_other(page, std::byte{}) : nullptr;
      if (address == nullptr) continue;
      fill(page, std::byte{});
      return Damage{nearest_entry(address), address};
    }
  }
  return {};
}

}  // namespace spaces::debug
