#pragma once

#include <optional>

#include "base/fault.hpp"
#include "region/pages/guard.hpp"

// Setting quotas, and recording who was refused. Each client applies its own quota, as blocks/quota.hpp describes.
namespace spaces::region {

// Sets the quota of every client that has none of its own, and returns the previous one. 0 is none. A quota upgrades
// the chunk, which fails with BUSY while a program of release 0.1.0 is attached.
std::optional<std::size_t> set_chunk_quota(const Mapping& mapping, std::size_t bytes, Fault& fault);

// Gives one client a quota of its own until it detaches, and returns the quota that it had. 0 is none. Fails with
// NOT_FOUND if the slot no longer holds `process`.
std::optional<std::size_t> set_client_quota(const Mapping& mapping, ClientId client, shm::ProcessId process,
                                            std::size_t bytes, Fault& fault);

void count_quota_refusal(const Mapping& mapping, ClientId client);

}  // namespace spaces::region
