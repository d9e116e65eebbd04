#include "debug/chunk/process_hooks.hpp"

#include <dlfcn.h>
#include <link.h>
#include <pthread.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstdlib>

#include "base/handles.hpp"
#include "base/options.hpp"
#include "debug/checks/bug_report.hpp"
#include "debug/checks/leak_check.hpp"
#include "debug/chunk/debug_malloc.hpp"
#include "debug/heap/fault_injection.hpp"
#include "debug/heap/locked_heap.hpp"
#include "debug/output/printer.hpp"
#include "debug/output/standard_error.hpp"

namespace spaces::debug {
namespace {

constinit struct sigaction earlier_action {};
constinit std::uint32_t inherited = 0;

// Whether a register holds the bytes with which freed blocks are filled. Such a pointer is not canonical, so the kernel
// does not report the faulting address.
bool holds_freed_bytes(const ucontext_t& context) {
  const auto is_freed = [](greg_t value) { return static_cast<std::uint64_t>(value) >> 32U == 0xdddd'ddddU; };
  return std::ranges::any_of(std::span(context.uc_mcontext.gregs).first(REG_RSP), is_freed);
}

// Reports a fault that concerns the debug heap. Returns false for any other fault.
[[gnu::noinline]] bool report_fault(const siginfo_t& info, const ucontext_t& context) {
  constexpr greg_t kWrite = 2;  // the bit of the page fault's error code that means a write
  if (info.si_code <= 0 || LockedHeap::is_held_by_this_thread() || printer::is_reporting()) return false;
  const auto* const address = static_cast<const std::byte*>(info.si_addr);
  BugReport bug;
  if (info.si_code == SI_KERNEL) {
    if (holds_freed_bytes(context)) bug.pointer_from_freed_memory();
  } else if (contains(LockedHeap::blocks(), address) || contains(LockedHeap::metadata(), address)) {
    const LockedHeap debug_heap;
    const BlockRef entry = debug_heap->block_around(address);
    const bool is_programs_own =
        entry && entry->is_live && contains(entry.slab->body(), address);  // by its own mprotect
    if (!is_programs_own) bug.bad_access(*debug_heap, address, (context.uc_mcontext.gregs[REG_ERR] & kWrite) != 0);
  }
  if (bug) bug.deliver({.pointer = address}, backtrace_from(context));
  return static_cast<bool>(bug);
}

// Handles SIGSEGV. After a report it restores the default action and returns, so the instruction faults again and a
// debugger or a core dump shows it. Other faults go to the earlier handler.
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
  printer::reset_after_fork();
  StackDepot::forget_this_thread();
  confine_fault_injection();
  if (!LockedHeap::is_initialized()) return;
  const LockedHeap debug_heap;
  inherited = debug_heap->allocation_count();
  debug_heap->for_each_chunk([](const ChunkRecord& owner) {
    if (DebugChunk* const chunk = DebugChunk::from(Handles::resolve(owner.chunk))) chunk->forget_other_threads();
  });
}

void print_statistics(DebugChunk& chunk) {
  const SpacesDebugStats stats = chunk.debug_stats();
  Text line;
  line << "spaces: debug heap of process " << getpid() << ": " << Counted{stats.allocations, "allocation"} << ", "
       << Counted{stats.frees, "free"} << "; requested " << stats.requestedBytes << " bytes ("
       << stats.peakRequestedBytes << " at the peak), resident " << stats.residentBytes << ", overhead "
       << stats.overheadBytes << "\n";
  printer::print(line.view());
}

[[gnu::noinline]] void check_at_exit(int status, const std::byte* stack_pointer, const std::byte* caller) {
  if (!LockedHeap::is_initialized() || LockedHeap::is_held_by_this_thread() || printer::is_reporting()) return;
  const Call call{.function = "exit", .caller = caller};
  DebugChunk::report_corruption(call, nullptr);
  if (is_chosen_process()) {
    Fault fault;
    if (Options::is_on(Option::kDebugLeaks) && !report_leaks({nullptr, stack_pointer, inherited}, call, fault)) {
      printer::print((Text() << "spaces: " << fault.message.view() << "\n").view());
    }
    if (Options::is_on(Option::kStats) && malloc_chunk() != nullptr) print_statistics(*malloc_chunk());
  }
  printer::wait_for_reports();
  // glibc lets a handler call exit: the other handlers still run, streams are flushed, and the last status counts.
  if (printer::has_reported() && status % 256 == 0) std::exit(static_cast<int>(Options::get(Option::kDebugExitStatus)));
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

// The handlers cannot be removed, so a module that contains libspaces.a must stay loaded after dlclose. dlopen
// allocates, which would show in a checked program's counts, so it is called only where it is needed.
void prevent_unloading() {
  dl_find_object self;
  if (_dl_find_object(&earlier_action, &self) != 0 || !can_be_unloaded(*self.dlfo_link_map)) return;
  dlopen(self.dlfo_link_map->l_name, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
}

// In a shared library, this constructor runs before the loader registers its own exit handler. The checks at exit
// therefore run after every destructor.
[[gnu::constructor(101)]] void install_hooks_if_enabled() {
  Options::read_environment();
  if (Options::is_on(Option::kDebug) || Options::is_on(Option::kDebugChunks) || Options::is_on(Option::kStats)) {
    standard_error::pin_to_current_file();
  }
  if (Options::is_on(Option::kDebug)) install_process_hooks();
}

}  // namespace

void install_process_hooks() {
  static constinit pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, [] {
    prevent_unloading();
    struct sigaction action {};
    action.sa_sigaction = on_fault;
    action.sa_flags = SA_SIGINFO | SA_ONSTACK | SA_NODEFER;
    sigaction(SIGSEGV, &action, &earlier_action);
    standard_error::keep_copy();
    pthread_atfork(nullptr, nullptr, on_fork_in_child);
    on_exit(on_process_exit, nullptr);
  });
}

}  // namespace spaces::debug
