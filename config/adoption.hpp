#pragma once

#include <optional>
#include <string>
#include <vector>

#include "config/accounts.hpp"
#include "config/config.hpp"

// These functions compare a chunk's config with the machine, and change nothing. spacesd acts on their answers, and
// `spacesctl doctor` reports them.
namespace spaces::config {

struct Owner {
  User user;
  shm::Ownership ownership;  // what a new segment gets
};

// Returns who is to own the chunk, if the daemon runs as `daemon`. Throws if an account does not exist.
Owner owner_of(const ChunkConfig& config, const User& daemon);

// Returns the existing chunk that has the configured key, or else the one that has the configured name, or nothing if
// the chunk is to be created. Throws if a segment is in the way that must not be adopted.
std::optional<region::FoundChunk> find_existing(const ChunkConfig& config, uid_t owner, uid_t daemon_user);

// Returns a message for each setting that is fixed when a chunk is created, and in which this chunk differs.
std::vector<std::string> fixed_differences(const ChunkConfig& config, const region::FoundChunk& found);

// Each returns a message that says what to do.
std::string describe_unusable(shm::SegmentId id, const base::Fault& fault);
std::string describe_owner_out_of_reach(uid_t daemon_user, uid_t owner);

}  // namespace spaces::config
