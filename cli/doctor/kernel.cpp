#include "cli/doctor/kernel.hpp"

#include <sys/sem.h>
#include <sys/shm.h>
#include <sys/utsname.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <sstream>

#include "cli/doctor/machine.hpp"
#include "cli/output/formatting.hpp"
#include "inspect/error.hpp"

namespace spaces::cli::doctor {
namespace {

constexpr std::uint64_t kMostSemaphoresPerChunk = 4176;

// How many chunks must still fit, and how bad it is if they do not.
struct Room {
  explicit Room(const Demand& demand)
      : chunks(std::max<std::size_t>(demand.new_chunks.size(), 1)),
        level(demand.new_chunks.empty() && demand.largest_size != 0 ? Level::kWarning : Level::kFailure) {}

  std::size_t chunks;
  Level level;
};

std::string describe_largest_ceiling(std::uint64_t size) {
  return "a chunk that is given only a ceiling can have one of " +
         format_size(base::align_down(size, base::kMiB) / region::kSizePerCeiling) + " at most";
}

void check_segment_sizes(const Demand& demand, const shm::SegmentLimits& limits, Report& report) {
  std::uint64_t largest = region::kSmallestSharedChunk;
  std::uint64_t pages = demand.new_chunks.empty() ? largest / shm::kSystemPage : 0;
  for (const config::ChunkConfig& chunk : demand.new_chunks) {
    largest = std::max(largest, chunk.size_when_new());
    pages += base::divide_up(chunk.size_when_new(), shm::kSystemPage);
  }
  const Level level = Room(demand).level;
  if (largest > limits.max_bytes) {
    report.add(level, "kernel.shmmax is {}, too little for a chunk of {}; run `sysctl kernel.shmmax={}`",
               format_size(limits.max_bytes), format_size(largest), region::kMaxRegionSize);
  } else if (limits.max_bytes < region::kMaxRegionSize) {
    report.add(Level::kWarning, "kernel.shmmax is {}, so {}; run `sysctl kernel.shmmax={}`",
               format_size(limits.max_bytes), describe_largest_ceiling(limits.max_bytes), region::kMaxRegionSize);
  }

  constexpr std::uint64_t kPagesOfLargestChunk = region::kMaxRegionSize / shm::kSystemPage;
  const std::uint64_t left = limits.max_total_pages - std::min(limits.max_total_pages, limits.total_pages);
  const std::uint64_t advised = limits.total_pages + pages + kPagesOfLargestChunk;
  if (pages > left) {
    report.add(level, "kernel.shmall leaves {} for new chunks, which need {}; run `sysctl kernel.shmall={}`",
               format_size(left * shm::kSystemPage), format_size(pages * shm::kSystemPage), advised);
  } else if (left < kPagesOfLargestChunk) {
    report.add(Level::kWarning, "kernel.shmall leaves {}, so {}; run `sysctl kernel.shmall={}`",
               format_size(left * shm::kSystemPage), describe_largest_ceiling(left * shm::kSystemPage), advised);
  }
}

// Under strict overcommit the kernel ignores SHM_NORESERVE, and commits a segment's whole size.
void check_overcommit(const Demand& demand, Report& report) {
  constexpr std::uint64_t kStrict = 2;
  if (sysctl_value("vm.overcommit_memory") != kStrict) return;
  const std::uint64_t limit = meminfo_value("CommitLimit").value_or(0);
  const std::uint64_t left = limit - std::min(limit, meminfo_value("Committed_AS").value_or(0));
  std::uint64_t needed = 0;
  for (const config::ChunkConfig& chunk : demand.new_chunks) needed += chunk.huge_pages ? 0 : chunk.size_when_new();
  report.add(needed > left ? Level::kFailure : Level::kWarning,
             "vm.overcommit_memory is 2, so a chunk's whole size counts against the {} that is left to commit; give "
             "each chunk a size close to its ceiling, or run `sysctl vm.overcommit_memory=0`",
             format_size(left));
}

bool proc_hides_processes() {
  std::ifstream mounts("/proc/self/mounts");
  bool hides = false;
  for (std::string device, place, type, options, rest; mounts >> device >> place >> type >> options;) {
    std::getline(mounts, rest);
    if (place == "/proc") hides = options.find("hidepid=") != std::string::npos;  // the last mount covers the others
  }
  return hides && geteuid() != 0;
}

}  // namespace

void check_kernel(Report& report) {
  utsname system{};
  uname(&system);
  const std::string release = inspect::printable(system.release);
  std::pair<int, int> version;
  char dot = 0;
  std::istringstream(release) >> version.first >> dot >> version.second;
  if (version < std::pair(4, 17)) {
    report.add(Level::kFailure, "this is Linux {}, on which chunks cannot be listed; upgrade to 4.17 or later",
               release);
  }
  if (shm_info usage{}; shmctl(0, SHM_INFO, reinterpret_cast<shmid_ds*>(&usage)) < 0) {
    report.add(Level::kFailure,
               "System V shared memory is not available: {}; use a kernel with CONFIG_SYSVIPC, and let any seccomp "
               "filter allow its calls (SystemCallFilter=@ipc)",
               inspect::cause_of(errno));
  }
  report.otherwise_ok("Linux {}, with System V shared memory", release);
}

void check_namespaces(bool sees_chunks, Report& report) {
  const std::optional<bool> has_host_ipc = is_in_first_namespace(NamespaceKind::kIpc);
  if (has_host_ipc == false) {
    report.add(
        sees_chunks ? Level::kOk : Level::kWarning,
        "this is not the host's IPC namespace, so only processes inside it share its chunks, which end with "
        "it{}",
        sees_chunks ? "" : "; to reach other chunks, use --ipc=host or --ipc=container:NAME, and no PrivateIPC=");
  } else if (has_host_ipc) {
    report.add(Level::kOk, "this is the host's IPC namespace");
  }
  if (is_in_first_namespace(NamespaceKind::kPid) == false) {
    report.add(Level::kOk, "this is not the host's PID namespace, which does not matter for sharing chunks");
  }
  report.otherwise_ok("without /proc they cannot be told; only the IPC namespace has to be shared");
}

void check_proc(Report& report) {
  std::error_code error;
  if (!std::filesystem::exists("/proc/sysvipc/shm", error)) {
    report.add(
        Level::kWarning,
        "/proc is missing or partial, so the kernel's counts of memory cannot be shown, and some of these checks "
        "are skipped; mount it, without ProcSubset=pid");
  } else if (std::filesystem::read_symlink("/proc/self", error) != std::to_string(getpid())) {
    report.add(Level::kWarning,
               "/proc is that of another PID namespace, so it tells nothing of the clients here; mount a new one");
  } else if (proc_hides_processes()) {
    report.add(Level::kWarning,
               "/proc hides other users' processes, so less is known of their clients; mount it without hidepid=, and "
               "do not set ProtectProc=");
  }
  report.otherwise_ok("/proc is mounted, and shows this PID namespace");
}

void check_segment_limits(const Demand& demand, Report& report) {
  const shm::SegmentLimits limits = shm::segment_limits();
  if (const Room room(demand); limits.segments + room.chunks > limits.max_segments) {
    report.add(room.level,
               "kernel.shmmni allows {}, and {} are needed; raise it with sysctl, or run `spacesctl prune --yes`",
               counted(limits.max_segments, "segment"), limits.segments + room.chunks);
  }
  check_segment_sizes(demand, limits, report);
  check_overcommit(demand, report);
  if (sysctl_value("kernel.shm_rmid_forced") == 1U) {
    report.add(Level::kFailure,
               "kernel.shm_rmid_forced is 1, so even a persistent chunk is lost when its last process detaches; run "
               "`sysctl kernel.shm_rmid_forced=0`");
  }
  report.otherwise_ok("{} of {} are in use, and there is room for a chunk of any size", limits.segments,
                      limits.max_segments);
}

void check_semaphore_limits(const Demand& demand, Report& report) {
  constexpr std::string_view kHarm = "Without a set, a client of another PID namespace can never be told dead";
  seminfo info{};
  if (semctl(0, 0, SEM_INFO, &info) < 0) {
    return report.add(
        Level::kWarning,
        "System V semaphores are not available: {}. {}; let any seccomp filter allow semget, semop and semctl",
        inspect::cause_of(errno), kHarm);
  }
  // SEM_INFO puts the numbers of sets and of semaphores that are in use in semusz and semaem.
  const Room room(demand);
  const auto number = [](int value) { return static_cast<std::uint64_t>(std::max(value, 0)); };
  const std::uint64_t per_set = std::max(number(info.semmsl), kMostSemaphoresPerChunk);
  const std::uint64_t total =
      std::max(number(info.semmns), number(info.semaem) + room.chunks * kMostSemaphoresPerChunk);
  const std::uint64_t sets = std::max(number(info.semmni), number(info.semusz) + room.chunks);
  if (per_set != number(info.semmsl) || total != number(info.semmns) || sets != number(info.semmni)) {
    report.add(Level::kWarning,
               "kernel.sem is \"{0} {1} {2} {3}\", too little for {4} of up to {5} semaphores, one for each new chunk. "
               "{9}; run `sysctl kernel.sem=\"{6} {7} {2} {8}\"`, or set it higher still",
               info.semmsl, info.semmns, info.semopm, info.semmni, counted(room.chunks, "more set"),
               kMostSemaphoresPerChunk, per_set, total, sets, kHarm);
  }
  report.otherwise_ok("{} of {} sets are in use, and each chunk takes one", info.semusz, info.semmni);
}

void check_resource_limits(const Demand& demand, Report& report) {
  if (const rlim_t limit = resource_limit(RLIMIT_AS).rlim_cur; limit <= demand.largest_size) {
    report.add(Level::kFailure,
               "RLIMIT_AS is {}, so a chunk of {} cannot be mapped; raise ulimit -v or LimitAS=", format_size(limit),
               format_size(demand.largest_size));
  } else if (limit != RLIM_INFINITY) {
    report.add(
        Level::kWarning,
        "RLIMIT_AS is {}, and counts the whole size of each chunk that a process maps; lift ulimit -v or LimitAS=",
        format_size(limit));
  }
  if (const rlim_t limit = resource_limit(RLIMIT_FSIZE).rlim_cur; limit != RLIM_INFINITY) {
    report.add(Level::kWarning,
               "RLIMIT_FSIZE is {}, so a larger chunk cannot be dumped, or created in a file; lift ulimit -f or "
               "LimitFSIZE=",
               format_size(limit));
  }
  const rlim_t locked = resource_limit(RLIMIT_MEMLOCK).rlim_cur;
  report.otherwise_ok("address space and file size are unlimited, and RLIMIT_MEMLOCK is {}",
                      locked == RLIM_INFINITY ? "unlimited" : format_size(locked));
}

}  // namespace spaces::cli::doctor
