#include "shm/process.hpp"

#include <sys/stat.h>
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
  // Our own start time is unknown when /proc is missing or shows another PID namespace; its pids are then not ours.
  if (this_process().start_ticks() == 0) return std::nullopt;
  std::array<char, 32> path{"/proc/"};
  char* const end = std::to_chars(path.data() + std::strlen(path.data()), path.end(), pid).ptr;
  std::memcpy(end, "/stat", sizeof "/stat");
  return read_proc_stat(path.data());
}

ProcessId identify_this_process() {
  const pid_t pid = getpid();
  const std::optional<ProcStat> stat = read_proc_stat("/proc/self/stat");
  return {pid, stat && stat->pid == pid ? stat->start_ticks : 0};
}

template <typename IsSuccessor>
Liveness judge(pid_t pid, IsSuccessor is_successor) {
  if (pid <= 0) return Liveness::kUnknown;
  const std::optional<ProcStat> stat = read_proc_stat(pid);
  if (!stat) return thread_is_gone(pid) ? Liveness::kDead : Liveness::kUnknown;
  // The kernel detaches an exiting process's segments before it is a zombie, and that is when others come to look.
  constexpr std::uint64_t kExiting = 0x4;  // PF_EXITING: it will run no more of its own code
  const bool main_thread_ended = stat->state == 'Z' || stat->state == 'X' || (stat->flags & kExiting) != 0;
  const bool ended = main_thread_ended && stat->threads <= 1;
  return ended || is_successor(stat->start_ticks) ? Liveness::kDead : Liveness::kAlive;
}

std::uint32_t namespace_inode(const char* path) {
  struct stat status {};
  return stat(path, &status) == 0 ? static_cast<std::uint32_t>(status.st_ino) : 0;
}

}  // namespace

ProcessId detail::learn_identity() {
  if (identity.load() == nullptr) {
    const std::span<std::byte> page = map_wiped_on_fork(kSystemPage);
    if (!page.empty() && !identity.replace(nullptr, reinterpret_cast<Cell<ProcessId>*>(page.data()))) unmap(page);
  }
  Cell<ProcessId>* const cell = identity.load();
  if (cell == nullptr) return identify_this_process();
  // The first answer stands: a client must not change its name when a later read of /proc goes differently.
  if (cell->load() == ProcessId{}) cell->replace(ProcessId{}, identify_this_process());
  return cell->load();
}

pid_t this_thread() {
  static constinit thread_local ProcessId asked_in;
  static constinit thread_local pid_t thread = 0;
  const ProcessId process = this_process();
  if (asked_in != process) {
    thread = gettid();
    asked_in = process;
  }
  return thread;
}

Namespace this_namespace() {
  // A time namespace shifts the start times that /proc shows, so it too changes what a ProcessId means. The first one
  // counts as 0, as on a kernel that has none.
  constexpr std::uint32_t kFirstTimeNamespace = 0xeffffffa;
  const std::uint32_t time = namespace_inode("/proc/self/ns/time");
  const std::uint32_t shift = time == kFirstTimeNamespace ? 0 : time << 16U;
  return Namespace{namespace_inode("/proc/self/ns/pid") ^ shift};
}

ProcessName this_process_name() {
  ProcessName name{};
  const std::string_view text = read_small_file("/proc/self/comm", name);
  if (!text.empty()) name[text.size() - 1] = '\0';  // the newline
  return name;
}

Liveness liveness(ProcessId process, std::uint64_t start_mask) {
  return judge(process.pid(), [&](std::uint64_t start_ticks) {
    return process.start_ticks() != 0 && (start_ticks & start_mask) != process.start_ticks();
  });
}

Liveness liveness_since(pid_t pid, WallTime seen) {
  return judge(pid, [&](std::uint64_t start_ticks) {
    constexpr std::chrono::seconds kRounding{2};
    const Duration boot = read_clock(CLOCK_REALTIME) - read_clock(CLOCK_BOOTTIME);
    const std::chrono::seconds start{static_cast<std::int64_t>(start_ticks) / sysconf(_SC_CLK_TCK)};
    return boot + start > std::chrono::seconds(static_cast<std::int64_t>(seen)) + kRounding;
  });
}

bool thread_is_gone(pid_t thread) { return thread > 0 && kill(thread, 0) != 0 && errno == ESRCH; }

}  // namespace spaces::shm
