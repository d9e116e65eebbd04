#include "region/last_resort.hpp"

#include "region/clients.hpp"
#include "region/marks.hpp"

namespace spaces::region {
namespace {

constexpr std::size_t kPatrolledPerTick = 128;
constexpr std::chrono::milliseconds kReapEvery{20};
constexpr int kRestPerReap = 10;  // times the reap's own length: with thousands of clients, 20 ms is no rest at all

}  // namespace

bool LastResort::run(const Mapping& mapping, ClientId self) {
  const shm::Duration now = shm::coarse_now();
  const bool patrol_is_due = patrolled_.load() != now;
  if (patrol_is_due) {
    patrolled_.store(now);
    patrol(mapping.tables, kPatrolledPerTick);
  }
  const std::optional<std::uint64_t> changed = changed_attachments(mapping, self);
  if (!changed && now < next_reap_.load()) return patrol_is_due;
  const shm::Duration started = shm::now();
  reap(mapping);
  // Only now, so that another thread that fails meanwhile reaps too, and does not give up.
  if (changed) attachments_.store(*changed);
  next_reap_.store(now + std::max<shm::Duration>(kReapEvery, (shm::now() - started) * kRestPerReap));
  return true;
}

std::optional<std::uint64_t> LastResort::changed_attachments(const Mapping& mapping, ClientId self) const {
  const Header& header = mapping.tables.header();
  const ClientSlot* const own = mapping.tables.client(self);
  const std::uint32_t own_share = own != nullptr ? own->has_leased.load() : 0;
  if (header.lessees.load() <= own_share) return std::nullopt;

  // Nothing counts a file's attaches, so each failure looks for deaths there.
  if (mapping.backing.kind() != Backing::Kind::kSegment) return 0;
  const std::optional<shm::SegmentStatus> status = shm::segment_status(mapping.backing.segment());
  if (!status) return std::nullopt;
  const std::uint64_t digest = static_cast<std::uint64_t>(header.client_ticket.load()) << 44U ^
                               status->mappings << 22U ^ static_cast<std::uint64_t>(status->last_to_attach);
  return attachments_.load() != digest ? std::optional(digest) : std::nullopt;
}

}  // namespace spaces::region
