#include "cli/doctor/provisioning.hpp"

#include <linux/capability.h>
#include <sys/stat.h>
#include <unistd.h>

#include <map>

#include "cli/doctor/machine.hpp"
#include "cli/output/formatting.hpp"
#include "config/adoption.hpp"
#include "region/attach/addresses.hpp"

namespace spaces::cli::doctor {
namespace {

class ProvisioningCheck {
 public:
  ProvisioningCheck(const config::User& daemon, Report& report) : daemon_(daemon), report_(report) {}

  Demand run(const config::Config& config) {
    for (const config::ChunkConfig& chunk : config.chunks) {
      label_ = "chunk " + inspect::quote(chunk.name);
      try {
        check_chunk(chunk);
      } catch (const std::runtime_error& error) {
        note(Level::kFailure, inspect::printable_message(error.what()) + hint_at_daemon_user(chunk));
      }
    }
    check_huge_pages();
    check_locked_memory();
    check_memory();
    check_process_limits(config);
    return demand_;
  }

 private:
  void note(Level level, std::string_view message) { report_.add(level, "{}: {}", label_, message); }

  // A config's default owner is the daemon's user, who is often not the one that runs this check.
  [[nodiscard]] std::string hint_at_daemon_user(const config::ChunkConfig& chunk) const {
    const std::optional<shm::SegmentId> id = shm::find_segment(chunk.key_or_default());
    const std::optional<shm::SegmentStatus> status = id ? shm::segment_status(*id) : std::nullopt;
    if (chunk.owner || !status || status->ownership.user == daemon_.id) return {};
    return fmt::format(". If spacesd runs as {0}, give doctor --user {0}", user_text(status->ownership.user));
  }

  // The kernel honours CAP_IPC_LOCK for these purposes only in its first user namespace.
  static bool may_lock_any_amount() {
    return has_capability(CAP_IPC_LOCK) && is_in_first_namespace(NamespaceKind::kUser) != false;
  }

  void check_chunk(const config::ChunkConfig& chunk) {
    const shm::Ownership wanted = config::owner_of(chunk, daemon_).ownership;
    if (wanted.user != daemon_.id && !(has_capability(CAP_SETUID) && has_capability(CAP_SETGID))) {
      return note(Level::kFailure, config::describe_owner_out_of_reach(daemon_.id, wanted.user));
    }
    if (!is_mapped(wanted.user, "uid_map") || !is_mapped(wanted.group, "gid_map")) {
      return note(Level::kFailure,
                  "its owner or group does not exist in this user namespace; map it, or choose another");
    }
    demand_.owners.insert(wanted.user);

    const std::optional<region::FoundChunk> found = config::find_existing(chunk, wanted.user, daemon_.id);
    const std::size_t size = found ? found->status.size : chunk.size_when_new();
    const std::size_t ceiling = chunk.ceiling.value_or(0);
    const std::size_t most_resident = ceiling != 0 ? std::min(ceiling, size) : size;
    demand_.largest_size = std::max(demand_.largest_size, size);
    ceilings_ += ceiling != 0 ? most_resident : 0;
    if (chunk.prefault) prefaulted_ += most_resident;
    if (chunk.lock_memory && !chunk.huge_pages) locked_by_owner_[wanted.user] += size;

    note(Level::kOk, fmt::format("to be {}, with a size of {}", found ? "adopted" : "created", format_size(size)));
    if (found) {
      for (const std::string& message : config::fixed_differences(chunk, *found)) note(Level::kWarning, message);
      if (ceiling > size) note(Level::kWarning, inspect::describe_ceiling_above(size));
    } else {
      check_new_chunk(chunk, wanted);
    }
  }

  void check_new_chunk(const config::ChunkConfig& chunk, const shm::Ownership& wanted) {
    demand_.new_chunks.push_back(chunk);
    const bool may_change_group = has_capability(CAP_SETGID);
    if (wanted.group != daemon_.group && (wanted.mode & S_IRWXG) != 0 && !may_change_group) {
      note(Level::kWarning,
           "the daemon's own group will get the group's access too; run spacesd as root, or with CAP_SETGID");
    }
    if (!chunk.huge_pages) return;
    huge_page_bytes_ += chunk.size_when_new();
    // A worker that can change its groups keeps only the chunk's.
    const std::optional<std::uint64_t> admitted = sysctl_value("vm.hugetlb_shm_group");
    const auto is_member = [&](gid_t group) {
      return may_change_group ? group == wanted.group : group == getegid() || group_member(group) != 0;
    };
    if (may_lock_any_amount() || !admitted || is_member(static_cast<gid_t>(*admitted))) return;
    note(Level::kFailure, "this user may not use huge pages; give spacesd CAP_IPC_LOCK, or set vm.hugetlb_shm_group");
  }

  void check_huge_pages() {
    const std::optional<std::uint64_t> page = meminfo_value("Hugepagesize");
    if (huge_page_bytes_ == 0 || !page) return;
    const auto count = [](std::string_view field) { return meminfo_value(field).value_or(0); };
    const std::uint64_t surplus = sysctl_value("vm.nr_overcommit_hugepages").value_or(0);
    const std::uint64_t available =
        count("HugePages_Free") - count("HugePages_Rsvd") + surplus - std::min(surplus, count("HugePages_Surp"));
    const std::uint64_t needed = base::divide_up(huge_page_bytes_, *page);
    if (needed <= available) return;
    report_.add(Level::kFailure, "the new chunks need {}, and {} can be had; run `sysctl vm.nr_hugepages={}`",
                counted(needed, "huge page"), available,
                count("HugePages_Total") - count("HugePages_Surp") + needed - available);
  }

  // The kernel adds up the whole sizes of the segments that one user has locked.
  void check_locked_memory() {
    const rlim_t limit = resource_limit(RLIMIT_MEMLOCK).rlim_cur;
    for (const auto& [owner, bytes] : locked_by_owner_) {
      if (bytes <= limit || may_lock_any_amount()) continue;
      report_.add(Level::kFailure,
                  "lock_memory counts the whole {} of the chunks of {}, and RLIMIT_MEMLOCK is {}; raise it (ulimit -l "
                  "or LimitMEMLOCK=), give spacesd CAP_IPC_LOCK, or give the chunks a smaller size",
                  format_size(bytes), user_text(owner), format_size(limit));
    }
  }

  void check_memory() {
    std::size_t address_space = 0;
    for (const config::ChunkConfig& chunk : demand_.new_chunks) address_space += chunk.size_when_new();
    // Addresses are picked at random, so the range cannot be filled.
    if (!region::kFarRange.holds(2 * address_space)) {
      report_.add(region::kFarRange.holds(address_space) ? Level::kWarning : Level::kFailure,
                  "the new chunks reserve {} of the {} that chunks are mapped in, so some may find no free address; "
                  "give them a smaller size",
                  format_size(address_space), format_size(region::kFarRange.end - region::kFarRange.begin));
    }
    const std::optional<std::uint64_t> memory = meminfo_value("MemTotal");
    if (!memory) return;
    const std::uint64_t with_swap = *memory + meminfo_value("SwapTotal").value_or(0);
    if (prefaulted_ > *memory) {
      report_.add(Level::kFailure,
                  "prefault takes {}, and the machine has {}; lower the ceilings, or turn prefault off",
                  format_size(prefaulted_), format_size(*memory));
    } else if (ceilings_ > with_swap) {
      report_.add(Level::kWarning,
                  "the ceilings add up to {}, and the machine has {} with swap, so it can run out of memory before "
                  "they are reached; lower them",
                  format_size(ceilings_), format_size(with_swap));
    }
  }

  void check_process_limits(const config::Config& config) {
    if (const rlim_t limit = resource_limit(RLIMIT_NOFILE).rlim_max; limit < config.descriptors_needed()) {
      report_.add(Level::kFailure, "spacesd needs {} descriptors, and may have {}; raise ulimit -Hn or LimitNOFILE=",
                  config.descriptors_needed(), limit);
    }
    constexpr std::size_t kTasksPerChunk = 4;
    constexpr std::size_t kTasksForMetrics = 10;
    const std::size_t tasks = 1 + kTasksPerChunk * config.chunks.size() + (config.metrics ? kTasksForMetrics : 0);
    if (const rlim_t limit = resource_limit(RLIMIT_NPROC).rlim_cur; limit < tasks) {
      report_.add(Level::kWarning, "spacesd runs up to {} threads, and a user may have {}; raise ulimit -u", tasks,
                  limit);
    }
  }

  const config::User daemon_;
  Report& report_;
  std::string label_;  // of the chunk that is being checked
  Demand demand_;
  std::size_t ceilings_ = 0;
  std::size_t prefaulted_ = 0;
  std::size_t huge_page_bytes_ = 0;
  std::map<uid_t, std::size_t> locked_by_owner_;
};

}  // namespace

Demand check_provisioning(const config::Config& config, const config::User& daemon, Report& report) {
  return ProvisioningCheck(daemon, report).run(config);
}

}  // namespace spaces::cli::doctor
