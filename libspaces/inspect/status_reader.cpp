#include "inspect/status_reader.hpp"

#include <cstring>

#include "region/blocks/marks.hpp"
#include "region/format/identity.hpp"
#include "region/pages/footprint.hpp"

namespace spaces::inspect {

StatusReader::StatusReader(const region::AdminHandle& admin)
    : tables_(admin.tables()), identity_(read_identity(tables_.header())), observer_(admin.mapping()) {}

bool StatusReader::has_huge_pages() const { return (identity_.traits & region::Identity::kHugePages) != 0; }

Counters StatusReader::counters() const {
  const region::Header& header = tables_.header();
  return {.size = tables_.geometry().size,
          .ceiling = header.ceiling.load(),
          .floor = header.floor.load(),
          .footprint = tables_.footprint(),
          .idle_bytes = tables_.geometry().bytes(tables_.idle_pages()),
          .repairs = header.repairs.load(),
          .ceiling_refusals = header.ceiling_refusals.load(),
          .full_refusals = header.full_refusals.load(),
          .quota_refusals = header.quota_refusals.load()};
}

LockState StatusReader::lock_state(region::LockKind kind, std::uint64_t sequence) const {
  const std::optional<region::LockOwner> owner = region::owner_of(tables_, kind);
  if (!owner) return {.sequence = sequence};
  const bool is_ours = owner->pid == shm::this_pid() && observer_.is_own_namespace(owner->namespace_index);
  return {is_ours, owner->pid, sequence};
}

LockState StatusReader::mutex() const {
  return lock_state(region::LockKind::kAllocator, tables_.header().work.sequence.load());
}

LockState StatusReader::user_lock() const {
  return lock_state(region::LockKind::kChunk, tables_.header().locks_taken.load());
}

bool StatusReader::may_need_repair() const {
  const region::Header& header = tables_.header();
  return (header.work.sequence.load() % 2 != 0 && mutex().holder == 0) ||
         ((header.status.load() & region::kChunkLocked) != 0 && user_lock().holder == 0);
}

bool StatusReader::has_unslotted_clients() const { return tables_.header().unslotted_clients.load() != 0; }

bool StatusReader::may_have_idle_memory() const {
  const bool can_give_back = !has_huge_pages() && tables_.above_floor() >= tables_.geometry().page_size();
  return (can_give_back && tables_.idle_pages() != base::PageCount{}) ||
         region::MarkSet::changed(tables_).next({}).has_value();
}

bool StatusReader::has_room_to_prefault(std::size_t goal) const {
  const std::size_t pages = tables_.geometry().page_count.value;
  const std::size_t page_size = tables_.geometry().page_size();
  return tables_.footprint() + page_size <= goal && region::fits_under_ceiling(tables_, page_size) &&
         tables_.resident_pages().find_clear(0, pages) < pages;
}

std::vector<ClientRefusals> StatusReader::refused_clients() const {
  std::vector<ClientRefusals> refused;
  for (const region::ClientSlot& slot : tables_.clients()) {
    if (slot.state.load() == region::ClientState::kVacant) continue;
    const region::ClientId client = tables_.id_of(slot);
    const region::ClientRecord* const record = tables_.record(client);
    const std::uint64_t count = record != nullptr ? record->quota_refusals.load() : 0;
    if (count != 0) refused.push_back({client, slot.process.load(), count});
  }
  return refused;
}

std::vector<SlotLeases> StatusReader::leases_by_slot() const {
  std::vector<SlotLeases> slots;
  if (tables_.header().lease_holders.load() == 0) return slots;
  for (const region::ClientSlot& slot : tables_.clients()) {
    const region::ClientState state = slot.state.load();
    const bool has_leases = state == region::ClientState::kActive && slot.has_leased.load() != 0;
    slots.push_back(
        {has_leases ? std::optional(slot.process.load()) : std::nullopt, state == region::ClientState::kDying});
  }
  return slots;
}

shm::Liveness StatusReader::liveness_of_slot(std::size_t index) const {
  const std::span<const region::ClientSlot> slots = tables_.clients();
  return index < slots.size() ? observer_.liveness_of(slots[index]) : shm::Liveness::kUnknown;
}

pid_t StatusReader::local_pid_of_slot(std::size_t index) const {
  const std::span<const region::ClientSlot> slots = tables_.clients();
  return index < slots.size() ? observer_.local_pid(slots[index]) : 0;
}

bool StatusReader::header_was_overwritten() const {
  region::Identity now = read_identity(tables_.header());
  if (now.version == region::kLatestFormat) {  // an upgrade changes the version and the features
    now.version = identity_.version;
    now.features = identity_.features;
  }
  return std::memcmp(&identity_, &now, sizeof now) != 0 || header_is_damaged(tables_);
}

std::optional<Problem> StatusReader::first_problem() const {
  const std::vector<Problem> problems = find_problems(tables_, 1);
  return problems.empty() ? std::nullopt : std::optional(problems.front());
}

}  // namespace spaces::inspect
