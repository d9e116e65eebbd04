#include "region/chunk/region.hpp"

#include <sys/mman.h>

#include <cerrno>
#include <utility>

#include "base/address_map.hpp"
#include "base/handles.hpp"
#include "region/blocks/block_ref.hpp"
#include "region/chunk/check.hpp"
#include "region/clients/clients.hpp"
#include "region/clients/namespaces.hpp"
#include "region/format/identity.hpp"
#include "region/pages/page_lock.hpp"
#include "region/pages/sweep.hpp"
#include "region/sync/chunk_lock.hpp"

namespace spaces::region {

Region::Region(const Mapping& mapping) : Chunk(Engine::kRegion), mapping_(mapping) {
  const Identity& identity = header().identity;
  if (kind() == Backing::Kind::kArea) {
    description_ << "the area chunk at " << tables().bytes().data();
  } else {
    description_ << ChunkLabel{identity.name_text(), identity.name_text().empty() ? identity.key : shm::Key::kPrivate};
  }
}

bool Region::enter_process(Fault& fault) {
  // A segment is locked in memory once, by its creator. A file or an area is locked by each process.
  const std::span<std::byte> range = tables().bytes();
  if (flags().has(SPACES_CHUNK_VIRTUAL_LOCK) && kind() != Backing::Kind::kSegment &&
      mlock2(range.data(), range.size(), MLOCK_ONFAULT) != 0) {
    fault.set(SPACES_ERR_LIMIT) << "cannot lock " << ByteCount{range.size()} << " in memory: " << SystemError{errno}
                                << "; raise RLIMIT_MEMLOCK (ulimit -l)";
    return false;
  }
  // An area that was never destroyed may still be registered in this memory. Its bytes are no longer ours to touch.
  while (Region* const stale = find_area_within()) stale->dispose();
  if (Handles::issue(*this)) {
    if (address_map::insert(range, *this)) return true;
    Handles::revoke(*this);
  }
  report_no_private_memory("its table of chunks", errno, fault);
  return false;
}

// Only an area can overlap a region, since the kernel keeps mappings apart.
Region* Region::find_area_within() const {
  Chunk* const chunk = address_map::find_within(tables().bytes(), *this);
  Region* const found = chunk != nullptr ? from(*chunk) : nullptr;
  return found != nullptr && found->kind() == Backing::Kind::kArea ? found : nullptr;
}

void Region::dispose_areas_within() {
  while (Region* const inner = find_area_within()) {
    inner->unlock_fully();
    inner->dispose();
  }
}

void Region::leave_process() {
  address_map::erase(*this);
  ThreadCache::close_all(handle(), tables());
  Handles::revoke(*this);
}

void Region::join(const Guard& guard) {
  if (client_if_joined()) return;
  client_.store(register_client(guard));
  if (client_.load() == ClientId::kNobody) count_as_unslotted(guard);
  joined_in_.store(shm::this_incarnation());
  forked_child_.withdraw(header());
}

std::optional<ClientId> Region::client_if_joined() const {
  if (joined_in_.load() != shm::this_incarnation()) return std::nullopt;
  return client_.load();
}

bool Region::admits_this_process(Fault& fault) const {
  if (client_if_joined()) return true;
  prepare_for_new_process();
  return enter_namespace(mapping_, fault);
}

ClientId Region::client() {
  if (!client_if_joined()) {
    prepare_to_register(mapping_);
    join(PageLock(mapping_));
  }
  return client_.load();
}

std::optional<StateWord> Region::lease_word(Fault& fault) {
  if (client() == ClientId::kNobody) {
    prepare_to_register(mapping_);
    const PageLock guard(mapping_);
    if (client_.load() == ClientId::kNobody) {
      client_.store(register_client(guard));
      if (client_.load() != ClientId::kNobody) unregister_client(guard, ClientId::kNobody);
    }
  }
  ClientSlot* const slot = tables().client(client_.load());
  if (slot == nullptr) {
    describe(fault.set(SPACES_ERR_LIMIT) << "cannot lease a block: all " << tables().geometry().client_count
                                         << " client slots are taken in ");
    return std::nullopt;
  }
  note_lease_holder(tables(), *slot);
  return StateWord::live(client_.load(), true);
}

bool Region::set_lease(const Block& block, bool leased, Fault& fault) {
  const std::optional<StateWord> own_lease = leased ? lease_word(fault) : StateWord::live(client(), true);
  if (!own_lease) return false;
  open_cache();  // so that the next such call takes the fast path
  for (bool has_waited = false;;) {
    const std::optional<BlockRef> found = block_containing(tables(), block.start);
    if (!found || !found->word.is_live()) {
      fault.set(SPACES_ERR_BAD_POINTER) << "the block at " << block.start << " was freed during the call";
      return false;
    }
    if (found->word.is_leased() && found->word.client() != own_lease->client()) {
      if (!std::exchange(has_waited, true) && header().work.sequence.load() % 2 != 0) {
        const PageLock settling(mapping_);  // the holder may be halfway through setting a root, or have died there
        continue;
      }
      if (found->state().load() != found->word) continue;
      const ClientSlot* const holder = tables().client(found->word.client());
      fault.set(SPACES_ERR_CONFLICT) << "the block at " << block.start << " is leased to process "
                                     << (holder != nullptr ? holder->process.load().pid() : 0)
                                     << ", which must publish it first";
      return false;
    }
    const StateWord wanted = leased ? own_lease->in_form(found->word.form()) : found->word.published();
    if (found->state().replace(found->word, wanted)) return true;
  }
}

std::size_t Region::reap() {
  wait_if_locked(header());
  const std::size_t freed = region::reap(mapping_);
  if (header().unslotted_clients.load() != 0) {
    const PageLock guard(mapping_);
    recount_unslotted_clients(guard, client_if_joined() == ClientId::kNobody);
  }
  if (freed != 0) sweep(mapping_);
  return freed;
}

Offset Region::root(std::string_view name) {
  wait_if_locked(header());
  client();
  return find_root(tables(), name);
}

RootChange Region::set_root(std::string_view name, Offset expected, Offset target) {
  wait_if_locked(header());
  client();
  return region::set_root(PageLock(mapping_), name, expected, target);
}

Block Region::find(const std::byte* pointer) {
  wait_if_locked(header());
  return classify(tables(), pointer, block_containing(tables(), pointer));
}

std::optional<Block> Region::next_block(const std::byte* previous) {
  wait_if_locked(header());
  const std::optional<BlockRef> block = block_after(tables(), previous);
  if (!block) return std::nullopt;
  return block->describe();
}

std::size_t Region::footprint() {
  wait_if_locked(header());
  return tables().footprint();
}

SpacesChunkStats Region::stats() {
  wait_if_locked(header());
  return gather_stats(tables());
}

bool Region::check(Fault& fault) {
  struct FirstProblem final : ProblemSink {
    std::optional<Problem> found;

    bool take(const Problem& problem) override {
      found = problem;
      return false;
    }
  } first;

  if (header().lock_mutex.well_formed()) wait_if_locked(header());
  // Whatever a dead holder left half done is repaired first, so that the check need not skip it.
  if (header().work.sequence.load() % 2 != 0 && header().mutex.holder() == 0 && header().mutex.well_formed()) {
    const PageLock repairing(mapping_);
  }
  check_tables(tables(), first);
  if (!first.found) return true;
  describe(fault.set(SPACES_ERR_CORRUPT));
  fault.message << " is corrupt at offset " << first.found->offset << ": " << first.found->what.view();
  fault.corrupt_address = tables().bytes().data() + first.found->offset;
  return false;
}

std::size_t Region::shrink() {
  wait_if_locked(header());
  return region::shrink(mapping_);
}

LockResult Region::lock() {
  if (ThreadCache::resume(handle()) == nullptr) open_cache();
  const LockResult result = take_chunk_lock(header());
  ThreadCache::follow_lock(handle(), true);
  return result;
}

bool Region::unlock() {
  const unsigned depth = lock_depth();
  if (depth == 1) ThreadCache::follow_lock(handle(), false);
  if (depth != 0) release_chunk_lock(header());
  return depth != 0;
}

void Region::unlock_fully() {
  while (unlock()) {
  }
}

void Region::mark_lock_abandoned() {
  if (lock_depth() != 0) header().lock_holder_died.store(1);
}

unsigned Region::lock_depth() const { return chunk_lock_depth(header()); }

}  // namespace spaces::region
