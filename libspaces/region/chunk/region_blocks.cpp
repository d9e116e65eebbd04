// The calls of a Region that allocate, free, resize and lease.
#include <cstring>
#include <utility>

#include "region/blocks/block_ref.hpp"
#include "region/chunk/region.hpp"
#include "region/clients/observer.hpp"
#include "region/clients/quotas.hpp"
#include "region/format/identity.hpp"
#include "region/pages/block_search.hpp"
#include "region/pages/page_lock.hpp"
#include "region/pages/slabs.hpp"
#include "region/pages/sweep.hpp"
#include "region/sync/chunk_lock.hpp"

namespace spaces::region {
namespace {

// A long run of whole pages is zeroed by giving it back, which is cheaper than filling it and keeps it from becoming
// resident.
void zero_block(const Mapping& mapping, std::byte* block, std::size_t size) {
  const Extent extent{mapping.tables.offset_of(block), size};
  const bool is_whole_pages = (extent.offset | extent.size) % shm::kSystemPage == 0;
  const bool is_huge = size > class_size(mapping.tables.geometry().largest_class) && size >= kMiB;
  const bool is_pinned = mapping.tables.header().floor.load() != 0;
  if (!is_whole_pages || !is_huge || is_pinned || !mapping.backing.discard(mapping.tables, extent)) {
    std::memset(block, 0, size);
  }
}

}  // namespace

ThreadCache* Region::open_cache(const Wait& wait) {
  const std::optional<ClientId> self = client(wait);
  ThreadCache* const cache = self ? ThreadCache::select(handle()) : nullptr;
  if (cache == nullptr) return nullptr;
  if (!cache->is_bound_to(handle())) cache->bind(handle(), tables());
  if (membership_.is_outdated(mapping_)) membership_.renew(mapping_);
  cache->open(*self);
  return cache;
}

std::byte* Region::allocate(const Request& request, Fault& fault) {
  const std::size_t capacity = tables().geometry().pages.extent.size;
  if (request.size > capacity || request.displacement > capacity - request.size) {
    describe(fault.set(SPACES_ERR_BLOCK_TOO_BIG) << "a block of " << request.size << " bytes can never fit in ");
    fault.message << ", whose pages hold " << ByteCount{capacity};
    return nullptr;
  }
  const Wait wait(timeout());
  const std::optional<StateWord> live = live_word(request.flags.has(SPACES_FLAG_LEASED), wait, fault);
  if (!live) return nullptr;
  ThreadCache* const cache = open_cache(wait);
  if (cache == nullptr) {
    report_no_private_memory("a thread's cache", errno, fault);
    return nullptr;
  }

  std::optional<QuotaMeter> meter;
  if (!open_meter(meter, fault)) return nullptr;
  recovery_.reap_before_growing(mapping_, live->client());
  const Request whole{request.extent(), request.alignment, request.flags};
  BlockSearch search(mapping_, *cache, whole, request.is_fixed ? live->in_form(StateWord::Form::kFixed) : *live,
                     meter ? &*meter : nullptr);
  const std::uint64_t sequence = header().work.sequence.load();
  std::byte* block = search.run(wait);
  // The search is also repeated if another thread has held the mutex, since its reap or sweep may have made room.
  const bool lacks_room = block == nullptr && search.refusal() < Refusal::kQuota;
  if (lacks_room && (recovery_.run(mapping_, live->client(), wait) || header().work.sequence.load() != sequence)) {
    block = search.run(wait);
  }
  if (block == nullptr) {
    refuse(request, wait.ran_out() ? Refusal::kTimeout : search.refusal(), fault);
    return nullptr;
  }
  const bool zeroes = request.flags.has(SPACES_FLAG_ZERO_INIT) || flags().has(SPACES_CHUNK_ZERO_INIT);
  if (!zeroes && request.displacement == 0) return block;
  if (const std::optional<BlockRef> taken = block_containing(tables(), block)) {
    if (zeroes) zero_block(mapping_, block, taken->slab.block_size);
    if (request.displacement != 0) taken->displace(request.displacement);
  }
  return block + request.displacement;
}

void Region::refuse(const Request& request, Refusal refusal, Fault& fault) {
  if (refusal == Refusal::kTimeout) return report_timeout(LockKind::kAllocator, fault);
  if (refusal == Refusal::kQuota) {
    const ClientId self = mapping_.locker.load().client;
    count_quota_refusal(mapping_, self);
    describe(fault.set(SPACES_ERR_EXCEEDED_QUOTA) << "no room for " << request.size << " bytes in ");
    fault.message << " under this process's quota of " << ByteCount{tables().quota_of(self)}
                  << "; free some of its blocks, or raise the quota";
    return;
  }
  const bool at_ceiling = refusal == Refusal::kCeiling;
  (at_ceiling ? header().ceiling_refusals : header().full_refusals).fetch_add(1);
  Text& text = fault.set(at_ceiling ? SPACES_ERR_EXCEEDED_CEILING : SPACES_ERR_OUT_OF_MEMORY);
  describe(text << "no room for " << request.size << " bytes in ");
  if (at_ceiling) {
    text << " under its ceiling of " << ByteCount{header().ceiling.load()} << "; free some blocks or raise the ceiling";
  } else if (refusal == Refusal::kDiskFull) {
    text << ": no space is left on the disk that holds its file";
  } else if (refusal == Refusal::kNoGrow) {
    text << " without growing, which SPACES_FLAG_NO_GROW forbids";
  } else {
    text << ", whose size is " << ByteCount{tables().geometry().size} << " and cannot change; free some blocks, or ";
    text << (mapping_.backing.kind() == Backing::Kind::kArea
                 ? "make a larger chunk"
                 : "make a larger chunk in its place, from a ceiling that is high enough and no size, so that it can "
                   "grow "
                   "later (SPACES_CHUNK_GROWABLE, or `spacesctl create --ceiling`)");
  }
}

Block Region::free(std::byte* pointer, BlockKind kind) {
  ThreadCache* cache = ThreadCache::resume(handle());
  if (cache == nullptr) cache = open_cache(Wait::briefly());
  if (cache != nullptr && cache->try_free(pointer, kind)) {
    const SpacesBlockType type = kind == BlockKind::kFixed ? SPACES_BLOCK_FIXED : SPACES_BLOCK_VAR_FIXED;
    return {.state = Block::State::kLive, .start = pointer, .type = type};
  }

  for (;;) {
    const std::optional<BlockRef> found = block_containing(tables(), pointer);
    const Block block = classify(tables(), pointer, found);
    if (!found || !block.is_live(kind)) return block;
    if (try_free(*found) || was_reaped(found->state(), found->word)) return block;
  }
}

// Returns false if the block's state word has changed since it was read.
bool Region::try_free(const BlockRef& block) {
  const Slab& slab = block.slab;
  if (slab.size_class != SizeClass::kHuge) {
    if (!block.state().replace(block.word, StateWord::free(slab.size_class))) return false;
    mark_after_free(tables(), slab.run.first, slab.size_class);
    return true;
  }
  const ClientId self = client_if_joined().value_or(ClientId::kNobody);
  return free_huge_block(mapping_, slab, block.word,
                         self != ClientId::kNobody ? StateWord::live(self, true) : StateWord{});
}

bool Region::free_after_move(const Block& block) {
  const StateWord seen = StateWord::from_bits(block.state_word);
  if (!seen.is_leased() || seen.client() == client_if_joined()) return Chunk::free_after_move(block);
  for (;;) {
    const std::optional<BlockRef> found = block_containing(tables(), block.start);
    if (!found || (found->word != seen && found->word != seen.published())) return false;
    if (try_free(*found)) return true;
  }
}

std::optional<std::size_t> Region::resize_in_place(const Block& block, const Request& request) {
  const Geometry& geometry = tables().geometry();
  const std::optional<BlockRef> found = block_containing(tables(), block.start);
  if (!found || request.size > geometry.pages.extent.size) return std::nullopt;
  // A reap may free another process's leased block at any moment, after which the caller must not zero its tail.
  const StateWord seen = StateWord::from_bits(block.state_word);
  const bool must_stay = request.flags.has(SPACES_FLAG_RESIZE_IN_PLACE);
  const bool may_be_reaped = seen.is_leased() && seen.client() != client_if_joined();
  const auto is_gone = [&] {
    return may_be_reaped && found->state().load() != seen && was_reaped(found->state(), seen);
  };
  if (is_gone()) return std::nullopt;
  if (may_be_reaped && request.flags.has(SPACES_FLAG_ZERO_INIT) && !must_stay) return std::nullopt;
  const Slab& slab = found->slab;
  if (slab.size_class != SizeClass::kHuge || found->word.form() != StateWord::Form::kPlain) {
    const bool is_wasteful = request.size < block.size / 2 && block.size > kBlockAlignment;
    return request.size <= block.size && (must_stay || !is_wasteful) ? std::optional(block.size) : std::nullopt;
  }

  if (!must_stay && request.size < geometry.page_size() / 2) return std::nullopt;
  const PageCount pages = geometry.pages_within(request.size + geometry.page_size() - 1);
  if (pages == slab.run.pages) return block.size;

  // The growth counts against the block's client. If that is another one with a quota, the block moves and becomes
  // ours.
  const ClientId holder = found->word.client();
  const std::size_t growth = geometry.bytes(pages - std::min(pages, slab.run.pages));
  std::optional<QuotaMeter> meter;
  if (Fault ignored; growth != 0 && tables().quota_of(holder) != 0) {
    if (holder != client_if_joined() || !open_meter(meter, ignored) || (meter && !meter->reserve(growth)))
      return std::nullopt;
  }
  bool is_resized = false;
  if (const PageLock guard(mapping_, Wait(timeout())); guard.is_held() && !is_gone()) {
    is_resized = resize_huge_slab(guard, slab, pages, !request.flags.has(SPACES_FLAG_NO_GROW));
  }
  if (meter) meter->end_reservation(growth, is_resized);
  if (!is_resized) return std::nullopt;
  if (pages < slab.run.pages) trim(mapping_, slab.run, Wait::briefly());
  return geometry.bytes(pages);
}

bool Region::set_lease(const Block& block, bool leased, Fault& fault) {
  const Wait wait(timeout());
  const std::optional<StateWord> own_lease = leased ? live_word(true, wait, fault) : StateWord{};
  if (!own_lease) return false;
  ThreadCache* const cache = open_cache(Wait::briefly());  // so that the next such call takes the fast path
  std::optional<QuotaMeter> meter;
  if (leased && !open_meter(meter, fault)) return false;

  for (bool has_waited = false;;) {
    const std::optional<BlockRef> found = block_containing(tables(), block.start);
    if (!found || !found->word.is_live()) {
      fault.set(SPACES_ERR_BAD_POINTER) << "the block at " << block.start << " was freed during the call";
      return false;
    }
    const bool is_own = found->word.client() == client_if_joined();
    if (found->word.is_leased() && !is_own) {
      if (!std::exchange(has_waited, true) && header().work.sequence.load() % 2 != 0) {
        const PageLock settling(mapping_,
                                wait);  // the holder may be halfway through setting a root, or have died there
        continue;
      }
      if (found->state().load() != found->word) continue;
      Text& text = fault.set(SPACES_ERR_CONFLICT) << "the block at " << block.start << " is leased to ";
      const ClientSlot* const holder = tables().client(found->word.client());
      holder != nullptr ? Observer(mapping_).describe(*holder, text) : void(text << "another process");
      text << ", which must publish it first";
      return false;
    }
    if (meter && !is_own && !meter->charge(found->slab.block_size)) {
      refuse({found->slab.block_size, kBlockAlignment, {}}, Refusal::kQuota, fault);
      return false;
    }
    const StateWord wanted = leased ? own_lease->in_form(found->word.form()) : found->word.published();
    if (!found->state().replace(found->word, wanted)) continue;
    if (meter) meter->note_slab(found->slab.run.first);
    if (meter && cache != nullptr) meter->grant_claims(*cache);
    return true;
  }
}

}  // namespace spaces::region
