#include "region/blocks/quota.hpp"

#include "region/blocks/marks.hpp"

namespace spaces::region {
namespace {

// One payment in advance takes at most this share of the headroom, which leaves room for other classes and threads.
constexpr std::size_t kShareForSlab = 4;
constexpr std::size_t kShareForHints = 16;
// A count can miss the slab of a block that another thread is just allocating. So some counts read every slab.
constexpr std::size_t kCountsPerFullCount = 256;

std::size_t ledger_size(const Geometry& geometry) {
  return sizeof(QuotaLedger) + divide_up(geometry.page_count.value, kBitsPerWord) * sizeof(std::uint64_t);
}

}  // namespace

QuotaLedger* QuotaLedger::create(const Geometry& geometry) {
  return reinterpret_cast<QuotaLedger*>(shm::map_wiped_on_fork(ledger_size(geometry)).data());
}

void QuotaLedger::destroy(const Geometry& geometry) {
  shm::unmap({reinterpret_cast<std::byte*>(this), ledger_size(geometry)});
}

bool QuotaMeter::charge(std::size_t bytes) const {
  const Lock lock(ledger_.mutex_);
  return take_headroom(bytes);
}

bool QuotaMeter::reserve(std::size_t bytes) const {
  const Lock lock(ledger_.mutex_);
  if (!take_headroom(bytes)) return false;
  ledger_.reserved_ += bytes;
  return true;
}

void QuotaMeter::end_reservation(std::size_t bytes, bool became_live) const {
  if (!became_live) refund(bytes);
  const Lock lock(ledger_.mutex_);
  ledger_.reserved_ -= bytes;
}

bool QuotaMeter::take_headroom(std::size_t bytes) const {
  if (ledger_.counted_under_.load() != quota_ || bytes > ledger_.headroom_) count();
  if (bytes > ledger_.headroom_) return false;
  ledger_.headroom_ -= bytes;
  return true;
}

// The client may be over a quota that was lowered, and its headroom is then 0 and must stay so.
void QuotaMeter::refund(std::size_t bytes) const {
  const Lock lock(ledger_.mutex_);
  if (ledger_.headroom_ != 0) ledger_.headroom_ = std::min(ledger_.headroom_ + bytes, quota_);
}

void QuotaMeter::note_slab(PageIndex page) const {
  const Lock lock(ledger_.mutex_);
  ledger_.slabs().assign(page.value, page.next().value, true);
}

bool QuotaMeter::gather(ThreadCache& cache, const Slab& slab, std::uint32_t index) const {
  const Lock lock(ledger_.mutex_);
  std::size_t& headroom = ledger_.headroom_;
  const PageIndex page = slab.run.first;
  ledger_.slabs().assign(page.value, page.next().value, true);

  const bool is_paid_for = client_of(tables_.entry(page).tag.load().owner()) == client_;
  const std::size_t price = is_paid_for ? 0 : slab.words.size() * slab.block_size;
  if (price <= headroom / kShareForSlab) {
    if (cache.gather(slab, index) == 0) return false;
    headroom = headroom + slab.block_size - price;
    set_owner(tables_, page, slab.size_class, cache.owner());
    return true;
  }
  const std::size_t hints = cache.gather(slab, index, 1 + headroom / kShareForHints / slab.block_size);
  if (hints != 0) headroom -= (hints - 1) * slab.block_size;
  return hints != 0;
}

void QuotaMeter::grant_claims(ThreadCache& cache) const {
  const Lock lock(ledger_.mutex_);
  const std::size_t wanted = ledger_.headroom_ / kShareForHints;
  ledger_.headroom_ -= wanted - std::min(wanted, cache.claim_credit());
  cache.allow_claims(wanted, ledger_.slabs());
}

void QuotaMeter::count() const {
  ThreadCache::suspend_all(handle_);
  const Bitmap slabs = ledger_.slabs();
  std::size_t live = ledger_.reserved_;
  const auto count_slab = [&](const Slab& slab) {
    const PageIndex page = slab.run.first;
    if (client_of(tables_.entry(page).tag.load().owner()) == client_) {
      set_owner(tables_, page, slab.size_class, Owner::kNone);
    }
    const std::size_t bytes = slab.words.count_live_of(client_) * slab.block_size;
    slabs.assign(page.value, page.next().value, bytes != 0);
    live += bytes;
  };

  const std::size_t end = tables_.geometry().page_count.value;
  if (ledger_.counted_under_.exchange(quota_) != quota_ || ++ledger_.counts_ % kCountsPerFullCount == 0) {
    tables_.for_each_slab(count_slab);
  } else {
    for (std::size_t page = 0; (page = slabs.find_set(page, end)) < end; ++page) {
      const std::optional<Slab> slab = tables_.slab_at({static_cast<std::uint32_t>(page)});
      slab ? count_slab(*slab) : slabs.assign(page, page + 1, false);
    }
  }
  ledger_.headroom_ = quota_ - std::min(live, quota_);
}

}  // namespace spaces::region
