#include "daemon/worker/provision.hpp"

#include <fmt/core.h>

#include <cstring>

#include "config/adoption.hpp"
#include "daemon/process/privileges.hpp"
#include "inspect/sizes.hpp"
#include "inspect/status_reader.hpp"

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
    if (const std::optional<FoundChunk> found = config::find_existing(config_, wanted_.user, daemon_user_))
      return adopt(*found, ceiling);
    return create();
  }

 private:
  void become_owner() {
    const config::Owner owner = config::owner_of(config_, {geteuid(), getegid()});
    wanted_ = owner.ownership;
    if (!drop_most_privileges(owner.user, wanted_.group)) {
      refuse("{}", config::describe_owner_out_of_reach(daemon_user_, wanted_.user));
    }
  }

  AdminHandle create() {
    region::SharedSpec spec{
        .label = {config_.name, config_.key_or_default()},
        .size = config_.size,
        .ceiling = config_.ceiling.value_or(0),
        .flags = {SPACES_CHUNK_PERSIST | (config_.lock_memory ? SPACES_CHUNK_VIRTUAL_LOCK : 0U)},
        .ownership = wanted_,
        .pages = config_.pages(),
    };
    region::derive_size(spec);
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
    if (!admin && fault_.code == SPACES_ERR_CORRUPT) refuse("{}", config::describe_unusable(status.id, fault_));
    if (!admin) refuse("{}", fault_.message.view());

    announce("adopted", *admin, status.key, status.ownership);
    if (lock_error != 0) {
      supervisor_.error(fmt::format("cannot lock it in memory: {}; raise RLIMIT_MEMLOCK (ulimit -l) to its size",
                                    std::strerror(lock_error)));
    }
    apply_access(*admin, status);
    if (ceiling) apply_ceiling(*admin, *ceiling, supervisor_);
    for (const std::string& difference : config::fixed_differences(config_, found)) supervisor_.warn(difference);
    return std::move(*admin);
  }

  void announce(std::string_view verb, const AdminHandle& admin, shm::Key key, const shm::Ownership& ownership) {
    const inspect::Counters counters = inspect::StatusReader(admin).counters();
    supervisor_.info(fmt::format("{}: size {}, ceiling {}, {}, key {}, segment {}", verb, format_size(counters.size),
                                 format_ceiling(counters.ceiling), ownership_text(ownership), format_key(key),
                                 number_of(admin.segment())));
  }

  void apply_access(const AdminHandle& admin, const shm::SegmentStatus& status) {
    const shm::Ownership& old = status.ownership;
    const shm::Ownership now{old.user, config_.group ? wanted_.group : old.group, config_.mode.value_or(old.mode)};
    if (now.group == old.group && now.mode == old.mode) return;
    if (!admin.change_ownership(now)) {
      supervisor_.error(fmt::format("cannot change its access to {}: {}", ownership_text(now), std::strerror(errno)));
      return;
    }
    supervisor_.info(fmt::format("access changed from {} to {}", ownership_text(old), ownership_text(now)));
    if (now.group != old.group) {
      supervisor_.warn("the kernel still admits the group that it was created with, until it is made anew");
    }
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
  const std::size_t size = inspect::StatusReader(admin).counters().size;
  if (ceiling > size) supervisor.warn(inspect::describe_ceiling_above(size));
  if (before == ceiling) return;
  supervisor.info(fmt::format("ceiling changed from {} to {}", format_ceiling(before), format_ceiling(ceiling)));
}

}  // namespace spaces::daemon
