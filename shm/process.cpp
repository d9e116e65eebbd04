#include "shm/process.hpp"

#include <sys/prctl.h>
#include <unistd.h>

#include <cerrno>
#include <charconv>
#include <csignal>
#include <cstring>
#include <optional>
#include <string_view>

#include "shm/cell.hpp"
#include "shm/memory.hpp"
#include "shm/small_file.hpp"

namespace spaces::shm {
namespace {

struct ProcStat {
  pid_t pid = 0;
  char state = 0;
  std::uint64_t flags = 0;
  std::uint64_t threads = 0;
  std::uint64_t start_ticks = 0;

  // The kernel detaches an exiting process's segments before it is a zombie, and that is when others come to look.
  [[nodiscard]] bool main_thread_ended() const {
    constexpr std::uint64_t kExiting = 0x4;  // PF_EXITING: it will run no more of its own code
    return state == 'Z' || state == 'X' || (flags & kExiting) != 0;
  }
};

std::optional<ProcStat> read_proc_stat(const char* path) {
  constexpr int kStateField = 3;
  constexpr int kFlagsField = 9;
  constexpr int kThreadsField = 20;
  constexpr int kStartField = 22;

  std::array<char, 1024> buffer;
  std::string_view text = read_small_file(path, buffer);
  // The name in field 2 may hold spaces and parentheses, so fields are counted from the last ')'.
  const std::size_t name_end = text.rfind(") ");
  if (name_end == std::string_view::npos) return std::nullopt;
  ProcStat stat{.pid = static_cast<pid_t>(leading_number(text))};
  text.remove_prefix(name_end + 2);
  for (int field = kStateField; field < kStartField; ++field) {
    const std::size_t space = text.find(' ');
    if (space == std::string_view::npos) return std::nullopt;
    if (field == kStateField) stat.state = text.front();
    if (field == kFlagsField) stat.flags = leading_number(text);
    if (field == kThreadsField) stat.threads = leading_number(text);
    text.remove_prefix(space + 1);
  }
  stat.start_ticks = leading_number(text);
  return stat;
}

std::optional<ProcStat> read_proc_stat(pid_t pid) {
  std::array<char, 32> path{"/proc/"};
  char* const end = std::to_chars(path.data() + std::strlen(path.data()), path.end(), pid).ptr;
  std::memcpy(end, "/stat", sizeof "/stat");
  return read_proc_stat(path.data());
}

// Returns 0 if /proc is missing, cannot be read just now, or is that of another PID namespace.
std::uint64_t read_own_start_ticks() {
  const std::optional<ProcStat> stat = read_proc_stat("/proc/self/stat");
  return stat && stat->pid == this_pid() ? stat->start_ticks : 0;
}

// Only a success is remembered.
std::uint64_t own_start_ticks() {
  Cell<ProcessId>& id = detail::this_self().id;
  if (id.load().start_ticks() == 0) id.replace({this_pid(), 0}, {this_pid(), read_own_start_ticks()});
  return id.load().start_ticks();
}

template <typename IsSuccessor>
Liveness judge(pid_t pid, IsSuccessor is_successor) {
  if (pid <= 0) return Liveness::kUnknown;
  std::optional<ProcStat> stat = own_start_ticks() != 0 ? read_proc_stat(pid) : std::nullopt;
  // The kernel counts the threads before it reads the flags, and the main thread may have started one in between.
  if (stat && stat->main_thread_ended()) stat = read_proc_stat(pid);
  if (!stat) return thread_is_gone(pid) ? Liveness::kDead : Liveness::kUnknown;
  const bool ended = stat->main_thread_ended() && stat->threads <= 1;
  if (!ended && !is_successor(*stat)) return Liveness::kAlive;
  // Since we first looked, this process may have been given another /proc, or have entered a time namespace.
  return read_own_start_ticks() == own_start_ticks() ? Liveness::kDead : Liveness::kUnknown;
}

// Holds the answer of this_self if there is no memory for a page of its own. Its pid is then compared at each use.
constinit detail::Self self_without_page;
constinit Cell<std::uint32_t> incarnations;

}  // namespace

detail::Self& detail::learn_self() {
  const int saved_errno = errno;
  if (self.load() == nullptr && self_without_page.incarnation.load() == Incarnation::kNone) {
    const std::span<std::byte> page = map_wiped_on_fork(kSystemPage);
    if (!page.empty() && !self.replace(nullptr, reinterpret_cast<Self*>(page.data()))) unmap(page);
  }
  errno = saved_errno;
  Self& known = self.load() != nullptr ? *self.load() : self_without_page;
  const Incarnation incarnation = known.incarnation.load();
  const ProcessId id = known.id.load();
  const pid_t pid = getpid();
  if (id.pid() == pid && incarnation != Incarnation::kNone) return known;
  if (id.pid() != pid && known.id.replace(id, {pid, 0})) known.pid_namespace.store({});
  known.incarnation.replace(incarnation, Incarnation{incarnations.fetch_add(1) + 1});
  return known;
}

pid_t this_thread() {
  static constinit thread_local Incarnation asked_in = Incarnation::kNone;
  static constinit thread_local pid_t thread = 0;
  const Incarnation incarnation = this_incarnation();
  if (asked_in != incarnation) {
    thread = gettid();
    asked_in = incarnation;
  }
  return thread;
}

ProcessId this_process() {
  own_start_ticks();
  return this_process_as_known();
}

ProcessId this_process_as_known() {
  const detail::Self& self = detail::this_self();
  return self.ignores_start_times.load() ? ProcessId(self.id.load().pid(), 0) : self.id.load();
}

void ignore_start_times() { detail::this_self().ignores_start_times.store(true); }

ProcessName this_process_name() {
  ProcessName name{};
  const std::string_view text = read_small_file("/proc/self/comm", name);
  if (text.empty()) {
    prctl(PR_GET_NAME, name.data());
  } else {
    name[text.size() - 1] = '\0';  // the newline
  }
  return name;
}

Liveness liveness(ProcessId process, std::uint64_t start_mask) {
  const bool compares = process.start_ticks() != 0 && !detail::this_self().ignores_start_times.load();
  return judge(process.pid(), [&](const ProcStat& stat) {
    return compares && (stat.start_ticks & start_mask) != process.start_ticks();
  });
}

Liveness liveness_until_exec(pid_t pid) {
  constexpr std::uint64_t kForkedWithoutExec = 0x40;  // PF_FORKNOEXEC
  return judge(pid, [](const ProcStat& stat) { return (stat.flags & kForkedWithoutExec) == 0; });
}

Liveness liveness_since(pid_t pid, WallTime seen) {
  return judge(pid, [&](const ProcStat& stat) {
    constexpr std::chrono::seconds kRounding{2};
    const Duration boot = read_clock(CLOCK_REALTIME) - read_clock(CLOCK_BOOTTIME);
    const std::chrono::seconds start{static_cast<std::int64_t>(stat.start_ticks) / sysconf(_SC_CLK_TCK)};
    return boot + start > std::chrono::seconds(static_cast<std::int64_t>(seen)) + kRounding;
  });
}

bool thread_is_gone(pid_t thread) { return thread > 0 && kill(thread, 0) != 0 && errno == ESRCH; }

}  // namespace spaces::shm
