#include "debug/checks/stop_the_world.hpp"

#include <dirent.h>
#include <linux/futex.h>
#include <pthread.h>
#include <sys/syscall.h>

#include <algorithm>
#include <array>
#include <climits>
#include <csignal>

#include "base/text.hpp"
#include "shm/cell.hpp"
#include "shm/clock.hpp"
#include "shm/small_file.hpp"

namespace spaces::debug {
namespace {

// This is glibc's SIGSETXID, which carries setuid to every thread. glibc lets no program block or handle it. Any other
// signal would miss the many threads that block all signals.
constexpr int kStopSignal = 33;
constexpr std::chrono::seconds kTimeout{5};
constexpr std::size_t kMostThreads = 4096;

// The kernel's struct sigaction. The system call is made directly, because glibc's sigaction refuses kStopSignal.
struct KernelSigaction {
  void (*handler)(int, siginfo_t*, void*);
  unsigned long flags;
  void (*restorer)();
  std::uint64_t mask;
};

// These variables are static, because a late thread may run the handler after the StopTheWorld has been destroyed.
constinit KernelSigaction glibcs_action{};
constinit shm::Cell<int> epoch;  // odd while the threads are stopped
constinit shm::Cell<std::size_t> next_slot;
constinit shm::Cell<std::size_t> stopped_count;
constinit std::array<StoppedThread, kMostThreads> stopped{};
constinit std::array<pid_t, kMostThreads> signalled{};

void register_stopped(const std::byte* stack_pointer) {
  const std::size_t slot = next_slot.fetch_add(1);
  if (slot < stopped.size()) stopped[slot] = {stack_pointer, reinterpret_cast<const std::byte*>(pthread_self())};
  stopped_count.fetch_add(1);
}

void on_stop_signal(int signal, siginfo_t* info, void* context) {
  if (info->si_code != SI_QUEUE) return glibcs_action.handler(signal, info, context);
  const int mine = info->si_value.sival_int;
  if (epoch.load() != mine) return;
  const int saved_errno = errno;
  register_stopped(static_cast<const std::byte*>(context));
  while (epoch.load() == mine) syscall(SYS_futex, &epoch, FUTEX_WAIT_PRIVATE, mine, nullptr);
  errno = saved_errno;
}

// Installs the handler in front of glibc's. Returns false if glibc has none, as before the process's first
// pthread_create.
bool install_handler() {
  KernelSigaction action{};
  syscall(SYS_rt_sigaction, kStopSignal, nullptr, &action, sizeof action.mask);
  if (action.handler == on_stop_signal) return true;
  if ((action.flags & SA_SIGINFO) == 0) return false;
  glibcs_action = action;
  action.handler = on_stop_signal;
  action.flags &= ~static_cast<unsigned long>(SA_ONSTACK);
  action.mask = ~std::uint64_t{0};
  return syscall(SYS_rt_sigaction, kStopSignal, &action, nullptr, sizeof action.mask) == 0;
}

bool send_stop_signal(pid_t thread) {
  siginfo_t info{};
  info.si_signo = kStopSignal;
  info.si_code = SI_QUEUE;
  info.si_value.sival_int = epoch.load();
  return install_handler() && syscall(SYS_rt_tgsigqueueinfo, getpid(), thread, kStopSignal, &info) == 0;
}

// Returns false only for a zombie, which is how a main thread that has ended stays listed. A thread whose state cannot
// be read may be running.
bool is_alive(pid_t thread) {
  base::Text path;
  std::array<char, 128> buffer;
  const std::string_view status =
      shm::read_small_file((path << "/proc/self/task/" << thread << "/stat").c_str(), buffer);
  const std::size_t name_end = status.rfind(')');
  return name_end == std::string_view::npos || name_end + 2 >= status.size() || status[name_end + 2] != 'Z';
}

// Calls `visit` with the id of every other live thread. Returns false if they cannot be listed. It avoids opendir,
// which calls malloc.
template <typename Visit>
bool for_each_other_thread(Visit visit) {
  const int folder = open("/proc/self/task", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (folder < 0) return false;
  alignas(dirent64) std::array<char, 2048> buffer;
  for (ssize_t length = 0; (length = getdents64(folder, buffer.data(), buffer.size())) > 0;) {
    for (const char* at = buffer.data(); at < buffer.data() + length;) {
      const auto* const entry = reinterpret_cast<const dirent64*>(at);
      const auto thread = static_cast<pid_t>(shm::leading_number(entry->d_name));
      if (thread != 0 && thread != gettid() && is_alive(thread)) visit(thread);
      at += entry->d_reclen;
    }
  }
  close(folder);
  return true;
}

}  // namespace

StopTheWorld::StopTheWorld(const std::byte* stack_pointer) {
  next_slot.store(0);
  stopped_count.store(0);
  epoch.fetch_add(1);
  register_stopped(stack_pointer);

  // Threads start and end meanwhile, so the list is read again until every thread on it had stopped before the reading
  // began.
  std::size_t signalled_count = 0;
  for (const shm::Duration deadline = shm::coarse_now() + kTimeout;;) {
    const std::size_t stopped_before = stopped_count.load();
    std::size_t listed = 1;
    knows_threads_ = for_each_other_thread([&](pid_t thread) {
      ++listed;
      if (std::ranges::count(std::span(signalled).first(signalled_count), thread) != 0) return;
      if (signalled_count + 1 < signalled.size() && send_stop_signal(thread)) signalled[signalled_count++] = thread;
    });
    is_complete_ = stopped_before >= listed;
    if (is_complete_ || shm::coarse_now() > deadline) break;
    const timespec moment{.tv_sec = 0, .tv_nsec = 200'000};
    syscall(SYS_nanosleep, &moment, nullptr);
  }
  threads_ = std::span(stopped).first(std::min(stopped_count.load(), stopped.size()));
}

StopTheWorld::~StopTheWorld() {
  epoch.fetch_add(1);
  syscall(SYS_futex, &epoch, FUTEX_WAKE_PRIVATE, INT_MAX);
}

}  // namespace spaces::debug
