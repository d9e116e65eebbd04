#include "debug/watch.hpp"

#include <dlfcn.h>
#include <link.h>
#include <pthread.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstdlib>

#include "base/handles.hpp"
#include "base/options.hpp"
#include "debug/debug_malloc.hpp"
#include "debug/finding.hpp"
#include "debug/leaks.hpp"
#include "debug/output.hpp"
#include "debug/session.hpp"
#include "debug/standard_error.hpp"

namespace spaces::debug {
namespace {

constinit struct sigaction earlier_action {};
constinit std::uint32_t inherited = 0;

bool is_chosen_process() {
  const std::size_t chosen = Options::get(Option::kDebugPid);
  return chosen == 0 || chosen == static_cast<std::size_t>(getpid());
}

// Such a pointer is no address at all, so the kernel cannot say which it was.
bool holds_freed_bytes(const ucontext_t& context) {
  const auto is_freed = [](greg_t value) { return static_cast<std::uint64_t>(value) >> 32U == 0xdddd'ddddU; };
  return std::ranges::any_of(std::span(context.uc_mcontext.gregs).first(REG_RSP), is_freed);
}

// False if the fault has nothing to do with the debug heap.
[[gnu::noinline]] bool report_fault(const siginfo_t& info, const ucontext_t& context) {
  constexpr greg_t kWrite = 2;  // in the processor's code for a page fault
  if (info.si_code <= 0 || Session::is_open_in_this_thread() || output::is_reporting()) return false;
  const auto* const address = static_cast<const std::byte*>(info.si_addr);
  Finding finding;
  if (info.si_code == SI_KERNEL) {
    if (holds_freed_bytes(context)) finding.pointer_from_freed_memory();
  } else if (contains(Session::blocks(), address) || contains(Session::metadata(), address)) {
    const Session store;
    const Entry entry = store->entry_around(address);
    const bool is_programs_own = entry && entry->is_live && contains(entry.slab->body(), address);  // it used mprotect
    if (!is_programs_own) finding.bad_access(*store, address, (context.uc_mcontext.gregs[REG_ERR] & kWrite) != 0);
  }
  if (finding) finding.deliver({.pointer = address}, trace_from(context));
  return static_cast<bool>(finding);
}

// On return the instruction faults again, and a debugger or a core dump shows it.
void on_fault(int signal, siginfo_t* info, void* context) {
  const bool is_reported = report_fault(*info, *static_cast<const ucontext_t*>(context));
  if (is_reported || earlier_action.sa_handler == SIG_DFL || earlier_action.sa_handler == SIG_IGN) {
    std::signal(signal, SIG_DFL);
    if (info->si_code <= 0) raise(signal);
  } else if ((earlier_action.sa_flags & SA_SIGINFO) != 0) {
    earlier_action.sa_sigaction(signal, info, context);
  } else {
    earlier_action.sa_handler(signal);
  }
}

void on_fork_in_child() {
  output::start_over_in_child();
  StackDepot::forget_this_thread();
  spare_other_processes();
  if (!Session::has_started()) return;
  const Session store;
  inherited = store->count();
  store->for_each_ledger([](const Ledger& ledger) {
    if (DebugChunk* const chunk = DebugChunk::from(Handles::resolve(ledger.chunk))) chunk->forget_other_threads();
  });
}

void print_statistics(DebugChunk& chunk) {
  const SpacesDebugStats stats = chunk.debug_stats();
  Text line;
  line << "spaces: debug heap of process " << getpid() << ": " << Counted{stats.allocations, "allocation"} << ", "
       << Counted{stats.frees, "free"} << "; requested " << stats.requestedBytes << " bytes ("
       << stats.peakRequestedBytes << " at the peak), resident " << stats.residentBytes << ", overhead "
       << stats.overheadBytes << "\n";
  output::print(line.view());
}

[[gnu::noinline]] void check_at_exit(int status, const std::byte* stack_pointer, const std::byte* caller) {
  if (!Session::has_started() || Session::is_open_in_this_thread() || output::is_reporting()) return;
  const Call call{.function = "exit", .caller = caller};
  Fault fault;
  DebugChunk::report_damage(call, nullptr, fault);
  if (is_chosen_process()) {
    if (Options::is_on(Option::kDebugLeaks) && !report_leaks({nullptr, stack_pointer, inherited}, call, fault)) {
      Text line;
      output::print((line << "spaces: " << fault.message.view() << "\n").view());
    }
    if (Options::is_on(Option::kStats) && malloc_chunk() != nullptr) print_statistics(*malloc_chunk());
  }
  output::wait_for_reports();
  // glibc lets a handler call exit: the other handlers still run, streams are flushed, and the last status counts.
  if (output::has_reported() && status % 256 == 0) std::exit(static_cast<int>(Options::get(Option::kDebugExitStatus)));
}

void on_process_exit(int status, void* /*context*/) {
  check_at_exit(status, save_registers(), static_cast<const std::byte*>(__builtin_return_address(0)));
  keep_frame();
}

bool can_be_unloaded(const link_map& object) {
  if (object.l_name[0] == '\0') return false;  // the program
  for (const ElfW(Dyn)* entry = object.l_ld; entry->d_tag != DT_NULL; ++entry) {
    if (entry->d_tag == DT_FLAGS_1 && (entry->d_un.d_val & DF_1_NODELETE) != 0) return false;
  }
  return true;
}

// The handlers cannot be taken back, so a module that has libspaces.a in it must outlast dlclose. dlopen allocates,
// which would show in a checked program's counts, so it is called only where it is needed.
void stay_loaded() {
  dl_find_object self;
  if (_dl_find_object(&earlier_action, &self) != 0 || !can_be_unloaded(*self.dlfo_link_map)) return;
  dlopen(self.dlfo_link_map->l_name, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
}

// In a library, this comes before the loader registers its own exit handler, so it runs after every destructor.
[[gnu::constructor(101)]] void watch_if_asked() {
  Options::read_environment();
  if (Options::is_on(Option::kDebug) || Options::is_on(Option::kDebugChunks) || Options::is_on(Option::kStats)) {
    standard_error::pin_to_current_file();
  }
  if (Options::is_on(Option::kDebug)) watch_process();
}

}  // namespace

void watch_process() {
  static constinit pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, [] {
    stay_loaded();
    struct sigaction action {};
    action.sa_sigaction = on_fault;
    action.sa_flags = SA_SIGINFO | SA_ONSTACK | SA_NODEFER;
    sigaction(SIGSEGV, &action, &earlier_action);
    standard_error::keep_copy();
    pthread_atfork(nullptr, nullptr, on_fork_in_child);
    on_exit(on_process_exit, nullptr);
  });
}

void spare_other_processes() {
  Fault none;
  if (!is_chosen_process()) Options::set(Option::kDebugFailAt, 0, none);
}

}  // namespace spaces::debug
