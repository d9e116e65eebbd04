#include "daemon/worker/provision.hpp"

#include <fmt/core.h>

#include <cstring>

#include "config/accounts.hpp"
#include "daemon/process/privileges.hpp"
#include "inspect/sizes.hpp"
#include "inspect/status_reader.hpp"
#include "inspect/text.hpp"

namespace spaces::daemon {
namespace {

using inspect::format_ceiling;
using inspect::format_key;
using inspect::format_size;
using region::AdminHandle;
using region::FoundChunk;

int number_of(shm::SegmentId id) { return static_cast<int>(id); }

std::string ownership_text(const shm::Ownership& ownership) {
  return fmt::format("{}:{} {:04o}", config::user_text(ownership.user), config::group_text(ownership.group),
                     ownership.mode);
}

template <typename... Values>
[[noreturn]] void refuse(fmt::format_string<Values...> format, Values&&... values) {
  throw std::runtime_error(fmt::format(format, std::forward<Values>(values)...));
}

class Provisioner {
 public:
  Provisioner(const config::ChunkConfig& config, SupervisorChannel& supervisor)
      : config_(config), supervisor_(supervisor) {}

  AdminHandle run(std::optional<std::size_t> ceiling) {
    become_owner();
    if (const std::optional<FoundChunk> found = find_existing()) return adopt(*found, ceiling);
    return create();
  }

 private:
  void become_owner() {
    const std::optional<config::User> owner =
        config_.owner ? config::find_user(*config_.owner) : config::User{geteuid(), getegid()};
    if (!owner) refuse("its owner {} is not a user on this machine", inspect::quote(*config_.owner));
    const std::optional<gid_t> group = config_.group ? config::find_group(*config_.group) : owner->group;
    if (!group) refuse("its group {} is not a group on this machine", inspect::quote(*config_.group));
    wanted_ = {owner->id, *group, config_.mode.value_or(region::kDefaultMode)};
    if (!drop_most_privileges(*owner, *group)) {
      refuse("spacesd runs as {} and cannot become the owner, {}; run it as root, or with CAP_SETUID and CAP_SETGID",
             config::user_text(daemon_user_), config::user_text(owner->id));
    }
  }

  // Returns the existing chunk that has the configured key, or else the one that has the configured name.
  std::optional<FoundChunk> find_existing() {
    const shm::Key key = config_.key_or_default();
    std::optional<FoundChunk> found = region::find_chunk(key, fault_);
    if (found && (found->label().name == config_.name || (config_.key && found->label().name.empty()))) {
      refuse_other_users(found->status);
      return found;
    }
    if (found) {
      refuse("its key {} is taken by the chunk {} (segment {}); give one of them another key", format_key(key),
             inspect::quote(found->label().name), number_of(found->status.id));
    }
    if (fault_.code != SPACES_ERR_NOT_FOUND) refuse_unusable(key);

    found = region::find_chunk(config_.name, fault_);
    if (found) refuse_other_users(found->status);
    if (!found && search_failed()) refuse("{}", fault_.message.view());
    return found;
  }

  // Whether the last search failed for a cause in this process, which says nothing about the segment.
  [[nodiscard]] bool search_failed() const {
    return fault_.code == SPACES_ERR_OUT_OF_MEMORY || fault_.code == SPACES_ERR_LIMIT ||
           fault_.code == SPACES_ERR_SYSTEM;
  }

  // A segment's creator keeps an owner's rights to it, whoever is named as its owner.
  void refuse_other_users(const shm::SegmentStatus& status) const {
    const auto refuse_user = [&](std::string_view relation, uid_t user) {
      refuse(
          "segment {0} {1} {2}, and the owner is to be {3}. If that user is meant to have it, set owner = \"{2}\"; "
          "otherwise run `spacesctl remove id:{0}`, which discards its data",
          number_of(status.id), relation, config::user_text(user), config::user_text(wanted_.user));
    };
    const uid_t creator = status.creator_user;
    if (creator != wanted_.user && creator != daemon_user_ && creator != 0) refuse_user("was made by", creator);
    if (status.ownership.user != wanted_.user) refuse_user("is owned by", status.ownership.user);
  }

  [[noreturn]] void refuse_unusable(shm::Key key) const {
    const std::optional<shm::SegmentId> id = shm::find_segment(key);
    if (!id || fault_.code == SPACES_ERR_BUSY || search_failed()) refuse("{}", fault_.message.view());
    const std::optional<shm::SegmentStatus> status = shm::segment_status(*id);
    if (status && fault_.code == SPACES_ERR_PERMISSION) refuse_other_users(*status);
    refuse("{}. If segment {} holds nothing of use, run `ipcrm -m {}`", fault_.message.view(), number_of(*id),
           number_of(*id));
  }

  AdminHandle create() {
    const region::SharedSpec spec{
        .label = {config_.name, config_.key_or_default()},
        .size = config_.size,
        .ceiling = config_.ceiling.value_or(0),
        .flags = {SPACES_CHUNK_PERSIST | (config_.lock_memory ? SPACES_CHUNK_VIRTUAL_LOCK : 0U)},
        .ownership = wanted_,
        .pages = config_.pages(),
    };
    std::optional<AdminHandle> admin = AdminHandle::create(spec, fault_);
    if (!admin) refuse("{}", fault_.message.view());
    drop_remaining_privileges();
    announce("created", *admin, spec.label.key, wanted_);
    return std::move(*admin);
  }

  AdminHandle adopt(const FoundChunk& found, std::optional<std::size_t> ceiling) {
    const shm::SegmentStatus& status = found.status;
    const bool lock_differs = status.locked != config_.lock_memory && !config_.huge_pages;
    const int lock_error = lock_differs && !shm::lock_segment(status.id, config_.lock_memory) ? errno : 0;
    drop_remaining_privileges();
    std::optional<AdminHandle> admin = AdminHandle::attach(found, fault_);
    if (!admin && fault_.code == SPACES_ERR_CORRUPT) refuse_unusable(status.key);
    if (!admin) refuse("{}", fault_.message.view());

    announce("adopted", *admin, status.key, status.ownership);
    if (lock_error != 0) {
      supervisor_.error(fmt::format("cannot lock it in memory: {}; raise RLIMIT_MEMLOCK (ulimit -l) to its size",
                                    std::strerror(lock_error)));
    }
    apply_access(status);
    if (ceiling) apply_ceiling(*admin, *ceiling, supervisor_);
    warn_of_differences(found, inspect::StatusReader(*admin));
    return std::move(*admin);
  }

  void announce(std::string_view verb, const AdminHandle& admin, shm::Key key, const shm::Ownership& ownership) {
    const inspect::Counters counters = inspect::StatusReader(admin).counters();
    supervisor_.info(fmt::format("{}: size {}, ceiling {}, {}, key {}, segment {}", verb, format_size(counters.size),
                                 format_ceiling(counters.ceiling), ownership_text(ownership), format_key(key),
                                 number_of(admin.segment())));
  }

  void apply_access(const shm::SegmentStatus& status) {
    const shm::Ownership& old = status.ownership;
    const shm::Ownership now{old.user, config_.group ? wanted_.group : old.group, config_.mode.value_or(old.mode)};
    if (now.group == old.group && now.mode == old.mode) return;
    if (!shm::finish_segment(status.id, now)) {
      supervisor_.error(fmt::format("cannot change its access to {}: {}", ownership_text(now), std::strerror(errno)));
      return;
    }
    supervisor_.info(fmt::format("access changed from {} to {}", ownership_text(old), ownership_text(now)));
    if (now.group != old.group) {
      supervisor_.warn("the kernel still admits the group that it was created with, until it is made anew");
    }
  }

  // Warns of differences from the config in the settings that are fixed when a chunk is created.
  void warn_of_differences(const FoundChunk& found, const inspect::StatusReader& chunk) {
    const auto differs = [&](const std::string& what) {
      supervisor_.warn(
          fmt::format("differs from the config: {}. It is kept as it is; to make it anew, without its data, "
                      "stop its clients and run `spacesctl remove id:{}`",
                      what, number_of(found.status.id)));
    };
    const bool has_huge_pages = chunk.has_huge_pages();
    const std::size_t size = region::shared_size(config_.size, config_.pages());
    if (found.status.size != size) {
      differs(fmt::format("its size is {}, not {}", format_size(found.status.size), format_size(size)));
    }
    if (found.status.key != config_.key_or_default()) {
      differs(fmt::format("its key is {}, not {}", format_key(found.status.key), format_key(config_.key_or_default())));
    }
    if (has_huge_pages != config_.huge_pages) differs(has_huge_pages ? "it has huge pages" : "it has no huge pages");
    if (found.label().name.empty()) differs("it has no name, so clients find it by its key alone");
    if (!chunk.is_persistent()) differs("it is not persistent, so its last client removes it");
  }

  const config::ChunkConfig& config_;
  SupervisorChannel& supervisor_;
  const uid_t daemon_user_ = geteuid();
  shm::Ownership wanted_;
  base::Fault fault_;
};

}  // namespace

AdminHandle provision(const config::ChunkConfig& config, std::optional<std::size_t> ceiling,
                      SupervisorChannel& supervisor) {
  return Provisioner(config, supervisor).run(ceiling);
}

void apply_ceiling(const AdminHandle& admin, std::size_t ceiling, SupervisorChannel& supervisor) {
  const std::size_t before = admin.set_ceiling(ceiling);
  if (before == ceiling) return;
  supervisor.info(fmt::format("ceiling changed from {} to {}", format_ceiling(before), format_ceiling(ceiling)));
}

}  // namespace spaces::daemon
