#include "debug/pause.hpp"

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

// glibc sends this signal to carry setuid to every thread, so it lets no program block it or handle it. Any other one
// would miss the many threads that block them all.
constexpr int kSignal = 33;
constexpr std::chrono::seconds kPatience{5};
constexpr std::size_t kMostThreads = 4096;

// struct sigaction as the kernel has it. The C library's function refuses the signal.
struct Action {
  void (*handler)(int, siginfo_t*, void*);
  unsigned long flags;
  void (*restorer)();
  std::uint64_t mask;
};

// Static, because a thread may answer after the pause has ended.
constinit Action glibcs_action{};
constinit shm::Cell<int> round;  // odd during a pause
constinit shm::Cell<std::size_t> arrivals;
constinit shm::Cell<std::size_t> answers;
constinit std::array<PausedThread, kMostThreads> paused{};
constinit std::array<pid_t, kMostThreads> asked{};

void answer(const std::byte* stack_pointer) {
  const std::size_t seat = arrivals.fetch_add(1);
  if (seat < paused.size()) paused[seat] = {stack_pointer, reinterpret_cast<const std::byte*>(pthread_self())};
  answers.fetch_add(1);
}

void handle(int signal, siginfo_t* info, void* context) {
  if (info->si_code != SI_QUEUE) return glibcs_action.handler(signal, info, context);
  const int mine = info->si_value.sival_int;
  if (round.load() != mine) return;
  const int saved_errno = errno;
  answer(static_cast<const std::byte*>(context));
  while (round.load() == mine) syscall(SYS_futex, &round, FUTEX_WAIT_PRIVATE, mine, nullptr);
  errno = saved_errno;
}

// False if glibc has no handler, as before its first thread.
bool install_handler() {
  Action action{};
  syscall(SYS_rt_sigaction, kSignal, nullptr, &action, sizeof action.mask);
  if (action.handler == handle) return true;
  if ((action.flags & SA_SIGINFO) == 0) return false;
  glibcs_action = action;
  action.handler = handle;
  action.flags &= ~static_cast<unsigned long>(SA_ONSTACK);
  action.mask = ~std::uint64_t{0};
  return syscall(SYS_rt_sigaction, kSignal, &action, nullptr, sizeof action.mask) == 0;
}

bool ask(pid_t thread) {
  siginfo_t info{};
  info.si_signo = kSignal;
  info.si_code = SI_QUEUE;
  info.si_value.sival_int = round.load();
  return install_handler() && syscall(SYS_rt_tgsigqueueinfo, getpid(), thread, kSignal, &info) == 0;
}

// A main thread that has ended stays listed, as a zombie. A thread whose state cannot be read may be running.
bool is_alive(pid_t thread) {
  base::Text path;
  std::array<char, 128> buffer;
  const std::string_view status =
      shm::read_small_file((path << "/proc/self/task/" << thread << "/stat").c_str(), buffer);
  const std::size_t name_end = status.rfind(')');
  return name_end == std::string_view::npos || name_end + 2 >= status.size() || status[name_end + 2] != 'Z';
}

// False if the threads cannot be listed. opendir would call malloc.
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

Pause::Pause(const std::byte* stack_pointer) {
  arrivals.store(0);
  answers.store(0);
  round.fetch_add(1);
  answer(stack_pointer);

  // Threads start and end meanwhile, so the list is read until all who are on it had answered before the reading.
  std::size_t asked_count = 0;
  for (const shm::Duration deadline = shm::coarse_now() + kPatience;;) {
    const std::size_t answered = answers.load();
    std::size_t listed = 1;
    knows_threads_ = for_each_other_thread([&](pid_t thread) {
      ++listed;
      if (std::ranges::count(std::span(asked).first(asked_count), thread) != 0) return;
      if (asked_count + 1 < asked.size() && ask(thread)) asked[asked_count++] = thread;
    });
    is_complete_ = answered >= listed;
    if (is_complete_ || shm::coarse_now() > deadline) break;
    const timespec moment{.tv_sec = 0, .tv_nsec = 200'000};
    syscall(SYS_nanosleep, &moment, nullptr);
  }
  threads_ = std::span(paused).first(std::min(answers.load(), paused.size()));
}

Pause::~Pause() {
  round.fetch_add(1);
  syscall(SYS_futex, &round, FUTEX_WAKE_PRIVATE, INT_MAX);
}

}  // namespace spaces::debug
