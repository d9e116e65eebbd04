#include "daemon/worker/maintenance.hpp"

#include <fmt/core.h>

#include <cerrno>
#include <cstring>

#include "region/blocks/marks.hpp"
#include "region/pages/footprint.hpp"
#include "region/pages/page_lock.hpp"

namespace spaces::daemon {
namespace {

constexpr unsigned kShortestQuietPeriod = 3;
constexpr unsigned kLongestQuietPeriod = 96;

// The footprint also counts the pages of blocks that nobody has written yet. False, with errno set, on a failure.
bool populate_counted_pages(const region::Mapping& mapping) {
  const region::Geometry& geometry = mapping.tables.geometry();
  const region::Bitmap counted = mapping.tables.resident_pages();
  const std::size_t end = geometry.page_count.value;
  const std::size_t step = geometry.pages_within(region::kBytesPerLock).value;
  for (std::size_t first = 0, last = 0; first < end; first = last) {
    const region::PageLock guard(mapping);  // so that no page is given back meanwhile
    first = counted.find_set(first, end);
    last = counted.find_clear(first, std::min(end, first + step));
    const std::span pages(mapping.tables.page_start({static_cast<std::uint32_t>(first)}),
                          (last - first) * geometry.page_size());
    if (!pages.empty() && !shm::populate(pages)) return false;
  }
  return true;
}

bool has_room_to_prefault(const region::Tables& tables) {
  const std::size_t pages = tables.geometry().page_count.value;
  return region::fits_under_ceiling(tables, tables.geometry().page_size()) &&
         tables.resident_pages().find_clear(0, pages) < pages;
}

}  // namespace

Maintenance::Maintenance(const region::AdminHandle& admin, bool prefault, Schedule schedule,
                         SupervisorChannel& supervisor)
    : admin_(admin),
      prefault_(prefault),
      schedule_(schedule),
      supervisor_(supervisor),
      prefault_wanted_(prefault),
      quiet_since_(shm::now()),
      footprint_(admin.tables().footprint()),
      quiet_intervals_(kShortestQuietPeriod) {
  // A floor of the whole size is a prefault's. Any other is a client's, and stays.
  if (prefault || admin.tables().header().floor.load() == chunk_size()) admin.set_floor(prefault ? chunk_size() : 0);
}

void Maintenance::poll(shm::Duration now) {
  if (running()) return;
  // No event tells of the death of a client that has no slot.
  if (awaits_repair() || admin_.tables().header().unslotted_clients.load() != 0) request_reap();
  consider_shrinking(now);
}

// A holder that is just leaving can look the same, which costs a reap that finds nothing.
bool Maintenance::awaits_repair() const {
  const region::Header& header = admin_.tables().header();
  return (header.work.sequence.load() % 2 != 0 && header.mutex.holder() == 0) ||
         ((header.status.load() & region::kChunkLocked) != 0 && header.lock_mutex.holder() == 0);
}

bool Maintenance::may_have_idle_memory() const {
  const region::Tables& tables = admin_.tables();
  const bool can_give_back = (tables.header().identity.traits & region::Identity::kHugePages) == 0 &&
                             tables.above_floor() >= tables.geometry().page_size();
  return (can_give_back && tables.idle_pages() != base::PageCount{}) ||
         region::MarkSet::changed(tables).next({}).has_value();
}

// Memory that a load takes back at once was not idle, and it paid a page fault for each page: the next spell must then
// be twice as long.
void Maintenance::consider_shrinking(shm::Duration now) {
  const std::size_t footprint = admin_.tables().footprint();
  if (footprint > std::exchange(footprint_, footprint)) {
    if (std::exchange(has_just_shrunk_, false)) quiet_intervals_ = std::min(2 * quiet_intervals_, kLongestQuietPeriod);
    quiet_since_ = now;
  } else if (now - quiet_since_ >= schedule_.pause_after(quiet_intervals_, shrink_cost_)) {
    if (std::exchange(has_just_shrunk_, false)) quiet_intervals_ = std::max(quiet_intervals_ / 2, kShortestQuietPeriod);
    quiet_since_ = now;
    shrink_wanted_ = may_have_idle_memory();
  }
}

void Maintenance::prefault() const {
  errno = 0;
  if (populate_counted_pages(admin_.mapping())) {
    admin_.prefault(chunk_size());
    if (!has_room_to_prefault(admin_.tables()) || errno == 0) return;
  }
  supervisor_.error(
      fmt::format("cannot prefault it: {}; see the machine's memory, and MemoryMax=", std::strerror(errno)));
}

void Maintenance::collect(shm::Duration timeout) {
  const auto done = task_.finish(timeout);
  if (!done) return;
  if (job_ == Job::kReap) blocks_reaped_ += done->result;
  if (job_ != Job::kShrink) return;
  bytes_given_back_ += done->result;
  footprint_ -= std::min(footprint_, done->result);
  has_just_shrunk_ = done->result != 0;
  // A shrink that gave memory back was no idle cost.
  shrink_cost_ = has_just_shrunk_ ? shm::Duration{} : done->cost;
}

void Maintenance::start_next() {
  if (running()) return;
  if (std::exchange(reap_wanted_, false)) {
    job_ = Job::kReap;
    task_.start([this] { return admin_.reap(); });
  } else if (std::exchange(prefault_wanted_, false)) {
    job_ = Job::kPrefault;
    task_.start([this] {
      prefault();
      return std::size_t{0};
    });
  } else if (std::exchange(shrink_wanted_, false)) {
    job_ = Job::kShrink;
    task_.start([this] { return admin_.shrink(); });
  }
}

}  // namespace spaces::daemon
