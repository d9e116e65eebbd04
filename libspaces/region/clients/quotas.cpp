#include "region/clients/quotas.hpp"

#include "region/clients/upgrade.hpp"
#include "region/pages/extension.hpp"
#include "region/pages/page_lock.hpp"
#include "region/pages/sweep.hpp"

namespace spaces::region {
namespace {

// Sends every thread to its slow path, where it reads its quota.
void drop_all_hints(Header& header) { header.status.fetch_add(kEpochStep); }

}  // namespace

std::optional<std::size_t> set_chunk_quota(const Mapping& mapping, std::size_t bytes, Fault& fault) {
  if (bytes != 0 && !use_feature(mapping, kQuotas, fault)) return std::nullopt;
  Header& header = mapping.tables.header();
  const std::size_t before = header.quota.exchange(bytes);
  if (before != bytes) drop_all_hints(header);
  return before;
}

std::optional<std::size_t> set_client_quota(const Mapping& mapping, ClientId client, shm::ProcessId process,
                                            std::size_t bytes, Fault& fault) {
  if (!use_feature(mapping, kQuotas, fault)) return std::nullopt;
  if (mapping.tables.record(client) == nullptr) sweep(mapping);
  const PageLock guard(mapping);
  const ClientSlot* const slot = mapping.tables.client(client);
  if (slot == nullptr || slot->state.load() != ClientState::kActive || slot->process.load() != process) {
    fault.set(SPACES_ERR_NOT_FOUND) << "process " << process.pid() << " is no longer attached";
    return std::nullopt;
  }
  ClientRecord* const record = ensure_record(guard, client);
  if (record == nullptr) {
    fault.set(SPACES_ERR_OUT_OF_MEMORY) << "the chunk has no free pages for the table of quotas; free some blocks, or "
                                        << "set one quota for all clients, which needs no table";
    return std::nullopt;
  }
  const std::size_t before = mapping.tables.quota_of(client);
  record->quota.store(bytes == 0 ? ClientRecord::kNoQuota : bytes);
  drop_all_hints(guard.header());
  return before;
}

// The client's own count is lost if its record cannot be allocated just now. A small area cannot spare the room.
void count_quota_refusal(const Mapping& mapping, ClientId client) {
  mapping.tables.header().quota_refusals.fetch_add(1);
  if (mapping.tables.record(client) == nullptr && mapping.backing.kind() != Backing::Kind::kArea) {
    if (const PageLock guard(mapping, Wait::briefly()); guard.is_held()) ensure_record(guard, client);
  }
  if (ClientRecord* const record = mapping.tables.record(client)) record->quota_refusals.fetch_add(1);
}

}  // namespace spaces::region
