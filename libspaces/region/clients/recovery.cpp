#include "region/clients/recovery.hpp"

#include "region/blocks/marks.hpp"
#include "region/clients/clients.hpp"
#include "region/pages/sweep.hpp"

namespace spaces::region {
namespace {

constexpr std::size_t kRescannedPerTick = 128;
constexpr std::chrono::milliseconds kReapEvery{20};
constexpr int kRestPerReap = 10;  // reaps take at most a tenth of the time, which matters with thousands of clients
constexpr std::size_t kLeastGrowthPerReap = 8 * kMiB;

}  // namespace

bool Recovery::run(const Mapping& mapping, ClientId self, const Wait& wait) {
  const shm::Duration now = shm::coarse_now();
  const bool rescan_is_due = rescanned_at_.load() != now;
  if (rescan_is_due) {
    rescanned_at_.store(now);
    rescan_marks(mapping.tables, kRescannedPerTick);
  }
  const Reason reason = look_for_death(mapping, self, now);
  if (!reason.is_due && now < next_routine_reap_.load()) return rescan_is_due;
  reap_and_rest(mapping, reason, now, wait);
  return true;
}

void Recovery::reap_before_growing(const Mapping& mapping, ClientId self) {
  Header& header = mapping.tables.header();
  const PageCount grown = header.grown_since_reap.load();
  if (mapping.tables.geometry().bytes(grown) < kLeastGrowthPerReap) return;
  if (grown.value < header.slab_pages.load().value / 4) return;
  header.grown_since_reap.store({});
  const shm::Duration now = shm::coarse_now();
  const Reason reason = look_for_death(mapping, self, now);
  // The mutex's holder may be stopped, and this allocation may not need it.
  const Wait wait = Wait::briefly();
  if (reason.is_due && reap_and_rest(mapping, reason, now, wait) != 0) sweep(mapping, wait);
}

std::size_t Recovery::reap_and_rest(const Mapping& mapping, Reason reason, shm::Duration now, const Wait& wait) {
  const shm::Duration started = shm::now();
  const std::size_t freed = reap(mapping, wait);
  const shm::Duration rest = (shm::now() - started) * kRestPerReap;
  // This is stored after the reap, so that another thread which fails meanwhile reaps too, and does not give up.
  if (reason.is_due && !wait.ran_out()) attachments_.store(reason.attachments);
  next_routine_reap_.store(now + std::max<shm::Duration>(kReapEvery, rest));
  rested_at_.store(std::max(rested_at_.load(), now) + rest);
  return freed;
}

Recovery::Reason Recovery::look_for_death(const Mapping& mapping, ClientId self, shm::Duration now) const {
  const Header& header = mapping.tables.header();
  const ClientSlot* const own = mapping.tables.client(self);
  const std::uint32_t own_share = own != nullptr ? own->has_leased.load() : 0;
  if (header.lease_holders.load() <= own_share) return {};

  // The kernel does not count a file's attaches. So every call looks for deaths there, as long as reaps stay within
  // their share of the time.
  const std::optional<shm::SegmentStatus> status = mapping.backing.segment_status();
  if (!status) return {.is_due = rested_at_.load() < now + kReapEvery};
  const std::uint64_t digest = static_cast<std::uint64_t>(header.client_ticket.load()) << 44U ^
                               status->mappings << 22U ^ static_cast<std::uint64_t>(status->last_to_attach);
  return {attachments_.load() != digest, digest};
}

}  // namespace spaces::region
