#include "config/adoption.hpp"

#include <fmt/core.h>

#include "inspect/sizes.hpp"
#include "inspect/text.hpp"

namespace spaces::config {
namespace {

using inspect::format_key;
using inspect::format_size;
using region::FoundChunk;

int number_of(shm::SegmentId id) { return static_cast<int>(id); }

template <typename... Values>
[[noreturn]] void refuse(fmt::format_string<Values...> format, Values&&... values) {
  throw std::runtime_error(fmt::format(format, std::forward<Values>(values)...));
}

// Whether a search failed for a cause in this process, which says nothing about the segment.
bool search_failed(const base::Fault& fault) {
  return fault.code == SPACES_ERR_OUT_OF_MEMORY || fault.code == SPACES_ERR_LIMIT || fault.code == SPACES_ERR_SYSTEM;
}

// A segment's creator keeps an owner's rights to it, whoever is named as its owner.
void refuse_other_users(const shm::SegmentStatus& status, uid_t owner, uid_t daemon_user) {
  const auto refuse_user = [&](std::string_view relation, uid_t user) {
    refuse(
        "segment {0} {1} {2}, and the owner is to be {3}. If that user is meant to have it, set owner = \"{2}\"; "
        "otherwise run `spacesctl remove id:{0}`, which discards its data",
        number_of(status.id), relation, user_text(user), user_text(owner));
  };
  const uid_t creator = status.creator_user;
  if (creator != owner && creator != daemon_user && creator != 0) refuse_user("was made by", creator);
  if (status.ownership.user != owner) refuse_user("is owned by", status.ownership.user);
}

}  // namespace

Owner owner_of(const ChunkConfig& config, const User& daemon) {
  const std::optional<User> user = config.owner ? find_user(*config.owner) : daemon;
  if (!user) refuse("its owner {} is not a user on this machine", inspect::quote(*config.owner));
  const std::optional<gid_t> group = config.group ? find_group(*config.group) : user->group;
  if (!group) refuse("its group {} is not a group on this machine", inspect::quote(*config.group));
  return {*user, {user->id, *group, config.mode.value_or(region::kDefaultMode)}};
}

std::optional<FoundChunk> find_existing(const ChunkConfig& config, uid_t owner, uid_t daemon_user) {
  const shm::Key key = config.key_or_default();
  base::Fault fault;
  std::optional<FoundChunk> found = region::find_chunk(key, fault);
  if (found && found->label().name != config.name && !(config.key && found->label().name.empty())) {
    refuse("its key {} is taken by the chunk {} (segment {}); give one of them another key", format_key(key),
           inspect::quote(found->label().name), number_of(found->status.id));
  }
  if (!found && fault.code != SPACES_ERR_NOT_FOUND) {
    const std::optional<shm::SegmentId> id = shm::find_segment(key);
    if (!id || fault.code == SPACES_ERR_BUSY || search_failed(fault)) refuse("{}", fault.message.view());
    const std::optional<shm::SegmentStatus> status = shm::segment_status(*id);
    if (status && fault.code == SPACES_ERR_PERMISSION) refuse_other_users(*status, owner, daemon_user);
    refuse("{}", describe_unusable(*id, fault));
  }
  if (!found) found = region::find_chunk(config.name, fault);
  if (found) refuse_other_users(found->status, owner, daemon_user);
  if (!found && search_failed(fault)) refuse("{}", fault.message.view());
  return found;
}

std::vector<std::string> fixed_differences(const ChunkConfig& config, const FoundChunk& found) {
  std::vector<std::string> messages;
  const auto differs = [&](const std::string& what) {
    messages.push_back(
        fmt::format("differs from the config: {}. It is kept as it is; to make it anew, without its data, "
                    "stop its clients and run `spacesctl remove id:{}`",
                    what, number_of(found.status.id)));
  };
  // A size that the config leaves open was derived from whatever the ceiling was when the chunk was made.
  if (config.size != 0 && found.status.size != config.size_when_new()) {
    differs(fmt::format("its size is {}, not {}", format_size(found.status.size), format_size(config.size_when_new())));
  }
  if (found.status.key != config.key_or_default()) {
    differs(fmt::format("its key is {}, not {}", format_key(found.status.key), format_key(config.key_or_default())));
  }
  const bool has_huge_pages = (found.identity.traits & region::Identity::kHugePages) != 0;
  if (has_huge_pages != config.huge_pages) differs(has_huge_pages ? "it has huge pages" : "it has no huge pages");
  if (found.label().name.empty()) differs("it has no name, so clients find it by its key alone");
  if ((found.identity.flags & SPACES_CHUNK_PERSIST) == 0)
    differs("it is not persistent, so its last client removes it");
  return messages;
}

std::string describe_unusable(shm::SegmentId id, const base::Fault& fault) {
  return fmt::format("{0}. If segment {1} holds nothing of use, run `ipcrm -m {1}`", fault.message.view(),
                     number_of(id));
}

std::string describe_owner_out_of_reach(uid_t daemon_user, uid_t owner) {
  return fmt::format(
      "spacesd runs as {} and cannot become the owner, {}; run it as root, or with CAP_SETUID and CAP_SETGID",
      user_text(daemon_user), user_text(owner));
}

}  // namespace spaces::config
