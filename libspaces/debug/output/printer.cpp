#include "debug/output/printer.hpp"

#include <ucontext.h>
#include <unistd.h>

#include <new>

#include "base/mutex.hpp"
#include "base/report.hpp"
#include "debug/output/standard_error.hpp"
#include "debug/output/symbolizer.hpp"
#include "heap/pages/system.hpp"
#include "shm/memory.hpp"
#include "shm/no_cancellation.hpp"

namespace spaces::debug::printer {
namespace {

using namespace base;  // NOLINT(google-build-using-namespace)

constinit Mutex printing;
constinit shm::Cell<bool> reported;
constinit thread_local bool is_printing = false;

// The mutex `printing` guards these variables. They are static because makecontext cannot pass a pointer.
constinit const SpacesErrorInfo* current_report = nullptr;
constinit int current_file = STDERR_FILENO;
constinit bool has_large_stack = false;
constinit unsigned open_batches = 0;

class [[nodiscard]] Printing {
 public:
  Printing() { is_printing = true; }
  ~Printing() { is_printing = false; }

 private:
  shm::NoCancellation uncancelled_;
  Lock<Mutex> lock_{printing};
};

void print_stack(Symbolizer& symbolizer, Text& caption, const SpacesErrorInfo& link) {
  if (link.callStack[0] == nullptr) return;
  write_text(current_file, (caption << ":\n").view());
  unsigned number = 0;
  for (const void* const frame : link.callStack) {
    if (frame == nullptr || !symbolizer.print(current_file, static_cast<const std::byte*>(frame), number)) break;
  }
}

void print_current_report() {
  const SpacesErrorInfo& report = *current_report;
  Text line;
  line << "spaces: " << (report.message != nullptr ? report.message : spaces_strerror(report.errorCode)) << "\n";
  write_text(current_file, line.view());

  Symbolizer symbolizer(has_large_stack);
  // A leak report leaves out the stack of the call that started the check, which says nothing of the leak.
  if (report.errorCode != SPACES_ERR_LEAK) {
    line.clear();
    line << "  " << (report.function != nullptr ? report.function : "accessed");
    line << (report.function != nullptr ? " called" : "") << " by thread " << gettid();
    print_stack(symbolizer, line, report);
  }
  for (const SpacesErrorInfo* link = report.objectCreationInfo; link != nullptr; link = link->objectCreationInfo) {
    line.clear();
    print_stack(symbolizer, line << "  " << (link->message != nullptr ? link->message : "allocated"), *link);
  }
}

// libdw takes more stack than a small thread or a signal stack has.
void call_on_large_stack(void (*function)()) {
  const std::span<std::byte> stack = shm::map_private(4 * kMiB);
  has_large_stack = !stack.empty();
  if (!has_large_stack) return function();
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

void print(std::string_view text) { write_text(standard_error::descriptor(), text); }

void print_report(const SpacesErrorInfo& report) {
  reported.store(true);
  if (is_reporting()) return;
  const Printing scope;
  current_report = &report;
  current_file = standard_error::descriptor();
  call_on_large_stack(print_current_report);
  if (open_batches == 0) call_on_large_stack(Symbolizer::close_files);
}

// No batch is opened if the program has an error handler, because it runs between the reports and may close libdw's
// descriptors.
Batch::Batch() : is_open_(!is_reporting() && !would_reach_users_handler()) {
  if (!is_open_) return;
  const Printing scope;
  ++open_batches;
}

Batch::~Batch() {
  if (!is_open_) return;
  const Printing scope;
  if (--open_batches == 0) call_on_large_stack(Symbolizer::close_files);
}

void wait_for_reports() { const Lock lock(printing); }

bool has_reported() { return reported.load(); }

bool is_reporting() { return is_printing; }

void reset_after_fork() {
  new (&printing) Mutex;
  reported.store(false);
  open_batches = 0;
  Symbolizer::reset_after_fork();
}

}  // namespace spaces::debug::printer
