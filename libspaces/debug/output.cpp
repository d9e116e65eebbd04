#include "debug/output.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <ucontext.h>
#include <unistd.h>

#include <new>

#include "base/mutex.hpp"
#include "base/report.hpp"
#include "debug/symbols.hpp"
#include "heap/system.hpp"
#include "shm/memory.hpp"
#include "shm/no_cancellation.hpp"

namespace spaces::debug::output {
namespace {

using namespace base;  // NOLINT(google-build-using-namespace)

constinit int stderr_copy = -1;
constinit struct stat stderr_identity {};
constinit shm::Cell<bool> stderr_was_closed;
constinit Mutex printing;
constinit shm::Cell<bool> reported;
constinit thread_local const SpacesErrorInfo* report_in_hand = nullptr;
constinit thread_local int file_in_hand = STDERR_FILENO;

// Once stderr has been closed, its number may go to a file that libdw opens. The copy's number may have been closed
// too, and given to a file of the program's.
int choose_file() {
  struct stat now {};
  if (fstat(STDERR_FILENO, &now) != 0) stderr_was_closed.store(true);
  if (!stderr_was_closed.load() || fstat(stderr_copy, &now) != 0) return STDERR_FILENO;
  return now.st_dev == stderr_identity.st_dev && now.st_ino == stderr_identity.st_ino ? stderr_copy : STDERR_FILENO;
}

void print_stack(Symbols& symbols, Text& caption, const SpacesErrorInfo& link) {
  if (link.callStack[0] == nullptr) return;
  write_text(file_in_hand, (caption << ":\n").view());
  unsigned number = 0;
  for (const void* const frame : link.callStack) {
    if (frame == nullptr || !symbols.print(file_in_hand, static_cast<const std::byte*>(frame), number)) break;
  }
}

void print_report_in_hand() {
  const SpacesErrorInfo& report = *report_in_hand;
  Text line;
  line << "spaces: " << (report.message != nullptr ? report.message : spaces_strerror(report.errorCode)) << "\n";
  write_text(file_in_hand, line.view());

  Symbols symbols;
  // Whoever asked for a leak check knows where.
  if (report.errorCode != SPACES_ERR_LEAK) {
    line.clear();
    line << "  " << (report.function != nullptr ? report.function : "accessed");
    line << (report.function != nullptr ? " called" : "") << " by thread " << gettid();
    print_stack(symbols, line, report);
  }
  for (const SpacesErrorInfo* link = report.objectCreationInfo; link != nullptr; link = link->objectCreationInfo) {
    line.clear();
    print_stack(symbols, line << "  " << (link->message != nullptr ? link->message : "allocated"), *link);
  }
}

// libdw takes more stack than a small thread or a signal stack has.
void call_on_large_stack(void (*function)()) {
  const std::span<std::byte> stack = shm::map_private(4 * kMiB);
  if (stack.empty()) return function();
  ucontext_t back{};
  ucontext_t there{};
  getcontext(&there);
  there.uc_stack = {.ss_sp = stack.data(), .ss_flags = 0, .ss_size = stack.size()};
  there.uc_link = &back;
  makecontext(&there, function, 0);
  swapcontext(&back, &there);
  shm::unmap(stack);
}

}  // namespace

void keep_copy_of_stderr() {
  constexpr int kOutOfTheWay = 1000;
  if (fstat(STDERR_FILENO, &stderr_identity) == 0) stderr_copy = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, kOutOfTheWay);
}

void print(std::string_view text) { write_text(choose_file(), text); }

void print_report(const SpacesErrorInfo& report) {
  reported.store(true);
  if (is_reporting()) return;
  const shm::NoCancellation uncancelled;
  const Lock lock(printing);
  report_in_hand = &report;
  file_in_hand = choose_file();
  call_on_large_stack(print_report_in_hand);
  report_in_hand = nullptr;
}

void wait_for_reports() { const Lock lock(printing); }

bool has_reported() { return reported.load(); }

bool is_reporting() { return report_in_hand != nullptr; }

void start_over_in_child() {
  new (&printing) Mutex;
  reported.store(false);
  Symbols::forget();
}

}  // namespace spaces::debug::output
