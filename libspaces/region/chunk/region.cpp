#include "region/chunk/region.hpp"

#include <sys/mman.h>

#include <cerrno>
#include <utility>

#include "base/address_map.hpp"
#include "base/handles.hpp"
#include "base/report.hpp"
#include "region/blocks/block_ref.hpp"
#include "region/clients/clients.hpp"
#include "region/clients/observer.hpp"
#include "region/clients/quotas.hpp"
#include "region/format/identity.hpp"
#include "region/pages/page_lock.hpp"
#include "region/pages/sweep.hpp"
#include "region/sync/chunk_lock.hpp"

namespace spaces::region {

Region::Region(const Mapping& mapping)
    : RegionView(Engine::kRegion, mapping.tables, mapping.backing.kind()), mapping_(mapping) {}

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
  ThreadCache::close_all(handle());
  if (QuotaLedger* const ledger = ledger_.load()) ledger->destroy(tables().geometry());
  Handles::revoke(*this);
}

void Region::join(const Guard& guard, const ClientDetails& details) {
  if (client_if_joined()) return;
  if (register_client(guard, membership_, details) == ClientId::kNobody) count_as_unslotted(guard, membership_);
  joined_in_.store(shm::this_incarnation());
  forked_child_.withdraw(header());
}

std::optional<ClientId> Region::client_if_joined() const {
  if (joined_in_.load() != shm::this_incarnation()) return std::nullopt;
  return mapping_.locker.load().client;
}

bool Region::enter_as_child(Fault& fault) {
  const int saved_errno = errno;
  prepare_for_new_process();
  const bool has_entered = membership_.enter(mapping_, Membership::IfForeign::kUpgrade, Wait::briefly(), fault);
  errno = saved_errno;
  return has_entered;
}

std::optional<shm::Duration> Region::timeout() const {
  const shm::Duration limit = timeout_.load();
  return limit != shm::Duration{} ? std::optional(limit) : std::nullopt;
}

void Region::report_timeout(LockKind kind, Fault& fault) const {
  Text& text = fault.set(SPACES_ERR_TIMEOUT) << "timed out waiting for ";
  describe(text << (kind == LockKind::kChunk ? "the lock of " : "the allocator's mutex in "));
  Observer(mapping_).describe_holder(kind, text << ", held by ");
}

// A lock that was overwritten might never be free, and the check must be able to say so.
bool Region::wait_for_unlock(Fault& fault) const {
  if (!header().lock_mutex.well_formed() || wait_for_chunk_lock(mapping_, Wait(timeout()))) return true;
  report_timeout(LockKind::kChunk, fault);
  return false;
}

std::optional<ClientId> Region::client(const Wait& wait) {
  if (const std::optional<ClientId> known = client_if_joined()) return known;
  prepare_to_register(mapping_, wait);
  const ClientDetails details = ClientDetails::of_this_process();
  if (const PageLock guard(mapping_, wait); guard.is_held()) join(guard, details);
  if (client_if_joined()) membership_.count_as_writer(mapping_);
  return client_if_joined();
}

std::optional<ClientId> Region::slotted_client(std::string_view purpose, const Wait& wait, Fault& fault) {
  if (client(wait) == ClientId::kNobody) {
    prepare_to_register(mapping_, wait);
    const ClientDetails details = ClientDetails::of_this_process();
    const PageLock guard(mapping_, wait);
    if (guard.is_held() && client_if_joined() == ClientId::kNobody &&
        register_client(guard, membership_, details) != ClientId::kNobody) {
      header().unslotted_clients.count_down();
    }
  }
  const std::optional<ClientId> self = client_if_joined();
  if (self && self != ClientId::kNobody) return self;
  if (wait.ran_out()) {
    report_timeout(LockKind::kAllocator, fault);
  } else {
    describe(fault.set(SPACES_ERR_LIMIT) << purpose << ": all " << tables().geometry().client_count
                                         << " client slots are taken in ");
  }
  return std::nullopt;
}

// The blocks of a client without a slot are nobody's, so they can be neither leased nor counted.
std::optional<StateWord> Region::live_word(bool leased, const Wait& wait, Fault& fault) {
  if (!leased && header().quota.load() == 0) {
    if (const std::optional<ClientId> self = client(wait)) return StateWord::live(*self, false);
  }
  const std::optional<ClientId> self =
      slotted_client(leased ? "cannot lease a block" : "cannot allocate under a quota", wait, fault);
  if (!self) return std::nullopt;
  if (ClientSlot* const slot = leased ? tables().client(*self) : nullptr) note_lease_holder(tables(), *slot);
  return StateWord::live(*self, leased);
}

bool Region::open_meter(std::optional<QuotaMeter>& meter, Fault& fault) {
  const ClientId self = mapping_.locker.load().client;
  const std::size_t quota = tables().quota_of(self);
  if (quota == 0) {
    if (QuotaLedger* const ledger = ledger_.load()) ledger->invalidate();
    return true;
  }
  if (ledger_.load() == nullptr) {
    QuotaLedger* const made = QuotaLedger::create(tables().geometry());
    if (made == nullptr) {
      report_no_private_memory("keeping to its quota", errno, fault);
      return false;
    }
    if (!ledger_.replace(nullptr, made)) made->destroy(tables().geometry());
  }
  meter.emplace(*ledger_.load(), tables(), handle(), self, quota);
  return true;
}

std::optional<std::size_t> Region::set_quota(std::size_t bytes, Fault& fault) {
  client(Wait::briefly());  // so that an upgrade can account for this process
  return set_chunk_quota(mapping_, bytes, fault);
}

std::optional<std::size_t> Region::reap(Fault& fault) {
  const Wait wait(timeout());
  const std::size_t freed = region::reap(mapping_, wait);
  if (header().unslotted_clients.load() != 0) {
    const PageLock guard(mapping_, wait);
    if (guard.is_held()) recount_unslotted_clients(guard, client_if_joined() == ClientId::kNobody);
  }
  membership_.renew(mapping_);
  if (wait.ran_out()) {
    report_timeout(LockKind::kAllocator, fault);
    return std::nullopt;
  }
  if (freed != 0) sweep(mapping_, wait);
  return freed;
}

Offset Region::root(std::string_view name) {
  client(Wait::briefly());
  return RegionView::root(name);
}

std::optional<RootChange> Region::set_root(std::string_view name, Offset expected, Offset target, Fault& fault) {
  const Wait wait(timeout());
  client(wait);
  if (const PageLock guard(mapping_, wait); guard.is_held()) return region::set_root(guard, name, expected, target);
  report_timeout(LockKind::kAllocator, fault);
  return std::nullopt;
}

bool Region::check(Fault& fault) {
  // Whatever a dead holder left half done is repaired first, so that the check need not skip it.
  if (header().work.sequence.load() % 2 != 0 && !owner_of(tables(), LockKind::kAllocator) &&
      header().mutex.well_formed()) {
    const PageLock repairing(mapping_, Wait(timeout()));
  }
  return RegionView::check(fault);
}

std::size_t Region::shrink() {
  const Wait wait(timeout());
  const std::size_t released = region::shrink(mapping_, wait);
  if (Fault fault; wait.ran_out()) {
    report_timeout(LockKind::kAllocator, fault);
    record(fault);
  }
  return released;
}

LockResult Region::lock() { return lock_for(timeout()); }

LockResult Region::lock_for(std::optional<shm::Duration> timeout) {
  if (ThreadCache::resume(handle()) == nullptr) open_cache(Wait::briefly());
  const LockResult result = take_chunk_lock(mapping_, Wait(timeout));
  if (result == LockResult::kTimedOut) {
    Fault fault;
    report_timeout(LockKind::kChunk, fault);
    record(fault);
  } else {
    ThreadCache::follow_lock(handle(), true);
  }
  return result;
}

bool Region::unlock() {
  const unsigned depth = lock_depth();
  if (depth == 1) ThreadCache::follow_lock(handle(), false);
  if (depth != 0) release_chunk_lock(mapping_);
  return depth != 0;
}

void Region::unlock_fully() {
  while (unlock()) {
  }
}

void Region::mark_lock_abandoned() {
  if (lock_depth() != 0) header().lock_holder_died.store(1);
}

unsigned Region::lock_depth() const { return membership_.has_entered() ? chunk_lock_depth(mapping_) : 0; }

}  // namespace spaces::region
