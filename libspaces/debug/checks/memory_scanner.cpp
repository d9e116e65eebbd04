#include "debug/checks/memory_scanner.hpp"

#include <link.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "debug/heap/locked_heap.hpp"
#include "shm/small_file.hpp"

namespace spaces::debug {
namespace {

// A mapping of this size is taken for a sanitizer's shadow memory and skipped. It holds no pointers, and even its page
// map would take minutes to read.
constexpr std::size_t kVastMapping = 256 * kGiB;

struct Mapping {
  std::span<const std::byte> range;
  bool is_writable = false;
  bool is_inaccessible = false;
  bool is_main_stack = false;

  // Parses a line of /proc/self/maps, such as "7f00-7f10 rw-p 00000000 00:00 0 [stack]".
  static Mapping parse(std::string_view line) {
    std::uintptr_t start = 0;
    std::uintptr_t end = 0;
    const char* const last = line.data() + line.size();
    const char* const dash = std::from_chars(line.data(), last, start, 16).ptr;
    const std::string_view rest(std::from_chars(dash + 1, last, end, 16).ptr, last);
    return {{reinterpret_cast<const std::byte*>(start), end - start},
            rest.starts_with(" rw"),
            rest.starts_with(" ---"),
            rest.ends_with(" [stack]")};
  }
};

// Returns the thread control block of a stack, or null if it has none. glibc puts the block at the top of a thread's
// stack, aligned to 64, and its first and third words point to the block itself.
__attribute__((no_sanitize("address", "thread"))) const std::byte* find_control_block(
    std::span<const std::byte> stack) {
  const std::span<const std::byte> top = stack.last(kPage);
  if (!is_readable(top.data())) return nullptr;
  for (std::size_t at = 0; at < top.size(); at += kCacheLine) {
    const auto* const words = reinterpret_cast<const std::byte* const*>(&top[at]);
    if (words[0] == &top[at] && words[2] == &top[at]) return &top[at];
  }
  return nullptr;
}

int add_thread_local_size(dl_phdr_info* object, std::size_t /*size*/, void* total) {
  for (const ElfW(Phdr) & segment : std::span(object->dlpi_phdr, object->dlpi_phnum)) {
    if (segment.p_type == PT_TLS) *static_cast<std::size_t*>(total) += segment.p_memsz + segment.p_align;
  }
  return 0;
}

}  // namespace

MemoryScanner::MemoryScanner() : page_map_(open("/proc/thread-self/pagemap", O_RDONLY | O_CLOEXEC)) {
  dl_iterate_phdr(add_thread_local_size, &thread_local_size_);
}

MemoryScanner::~MemoryScanner() {
  if (page_map_ >= 0) close(page_map_);
}

bool MemoryScanner::visit_roots(const StopTheWorld& world, MemoryVisitor& visitor) const {
  Mapping before;
  shm::for_each_line("/proc/thread-self/maps", [&](std::string_view line) {
    const Mapping mapping = Mapping::parse(line);
    const bool is_guarded = before.is_inaccessible && std::to_address(before.range.end()) == mapping.range.data();
    before = mapping;
    if (!mapping.is_writable || mapping.range.size() >= kVastMapping) return;
    // The debug heap's ranges begin and end with an inaccessible page, so the kernel merges no other mapping into them.
    if (contains(LockedHeap::blocks(), mapping.range.data()) || contains(LockedHeap::metadata(), mapping.range.data()))
      return;
    const bool may_be_stack = is_guarded || mapping.is_main_stack;
    const std::byte* const start =
        may_be_stack ? start_of_use(mapping.range, mapping.is_main_stack, world) : mapping.range.data();
    visit_touched({start, std::to_address(mapping.range.end())}, visitor);
  });
  return !before.range.empty();
}

// Returns the lowest address of a stack that is in use. Stale pointers below it, left by functions that have returned,
// would hide leaks. In any doubt, the whole stack counts as in use.
const std::byte* MemoryScanner::start_of_use(std::span<const std::byte> stack, bool is_main,
                                             const StopTheWorld& world) const {
  const std::byte* const control_block = is_main ? nullptr : find_control_block(stack);
  if (!is_main && control_block == nullptr) return stack.data();
  bool is_in_use = is_main || !world.is_complete();
  for (const StoppedThread& thread : world.threads()) {
    const bool is_owner = thread.control_block == control_block;
    if ((is_owner || is_main) && contains(stack, thread.stack_pointer)) return thread.stack_pointer;
    is_in_use = is_in_use || is_owner;
  }
  // glibc caches the stack of an ended thread for reuse. Its control block and thread-local storage still point to
  // blocks that glibc owns, so that part is scanned.
  return is_in_use ? stack.data() : std::max(stack.data(), control_block - thread_local_size_);
}

void MemoryScanner::visit_touched(std::span<const std::byte> range, MemoryVisitor& visitor) const {
  constexpr std::uint64_t kPresentOrSwapped = std::uint64_t{3} << 62U;
  const std::uintptr_t start = address_bits(range.data());
  const std::uintptr_t end = start + range.size();
  std::array<std::uint64_t, 512> states;
  for (std::uintptr_t page = align_down(start, kPage); page < end;) {
    const std::span batch = std::span(states).first(std::min(states.size(), divide_up(end - page, kPage)));
    const auto position = static_cast<off_t>(page / kPage * sizeof(std::uint64_t));
    if (pread(page_map_, batch.data(), batch.size_bytes(), position) != static_cast<ssize_t>(batch.size_bytes())) {
      std::ranges::fill(batch, kPresentOrSwapped);
    }
    for (const std::uint64_t state : batch) {
      const auto* const from = reinterpret_cast<const std::byte*>(std::max(page, start));
      page += kPage;
      if ((state & kPresentOrSwapped) == 0 || !is_readable(from)) continue;
      visitor.visit({from, reinterpret_cast<const std::byte*>(std::min(page, end))});
    }
  }
}

}  // namespace spaces::debug
