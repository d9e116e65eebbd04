#include "debug/heap/locked_heap.hpp"

#include <sys/mman.h>
#include <sys/resource.h>

#include <algorithm>

#include "base/options.hpp"
#include "debug/output/printer.hpp"
#include "shm/memory.hpp"

namespace spaces::debug {
namespace {

constexpr std::size_t kLeastAddresses = 4 * kMiB;
constexpr std::size_t kSmallestArena = 8 * kMiB;

// The pointers to all of the debug heap's state. They have a page to themselves, which is made read-only once they are
// set, so that a wild write cannot change them.
struct alignas(kPage) Globals {
  shm::Cell<DebugHeap*> debug_heap;
  MetadataArena* arena = nullptr;
  MetadataArena* chunk_arena = nullptr;
  std::span<std::byte> blocks;
  std::span<std::byte> metadata;
  bool is_protected = false;  // whether mprotect guards the metadata
  int key = 0;                // a memory protection key, or 0 for none
};
constinit Globals globals;
constinit thread_local bool is_held = false;

// One instruction switches a protection key, for this thread alone. mprotect is the fallback, and its cost grows with
// the number of pages.
void set_writable(bool writable) {
  if (globals.key != 0) {
    pkey_set(globals.key, writable ? 0 : PKEY_DISABLE_WRITE);
  } else if (globals.is_protected) {
    for (const std::span<std::byte> part : globals.arena->committed()) {
      mprotect(part.data(), part.size(), writable ? PROT_READ | PROT_WRITE : PROT_READ);
    }
  }
}

// Puts the whole arena, including pages that it commits later, under a new protection key. Returns the key, or 0 if
// none is available.
int put_under_key(const MetadataArena& arena) {
  const int key = pkey_alloc(0, 0);
  if (key < 0) return 0;
  const std::span<std::byte> all = arena.range();
  const std::array<std::span<std::byte>, 2> committed = arena.committed();
  pkey_mprotect(all.data(), all.size(), PROT_NONE, key);
  for (const std::span<std::byte> part : committed)
    pkey_mprotect(part.data(), part.size(), PROT_READ | PROT_WRITE, key);
  return key;
}

rlim_t limit_of(int resource) {
  rlimit limit{RLIM_INFINITY, RLIM_INFINITY};
  getrlimit(resource, &limit);
  return limit.rlim_cur;
}

// Read-only pages do not count against RLIMIT_DATA, so the program could use up the room that is needed to make them
// writable again.
bool can_protect_by_mprotect() {
  if (limit_of(RLIMIT_DATA) == RLIM_INFINITY) return true;
  printer::print("spaces: ignoring debug_protect: it cannot use mprotect under RLIMIT_DATA (ulimit -d)\n");
  return false;
}

bool make_heap(std::size_t size) {
  const std::span<std::byte> blocks = reserve(size);
  MetadataArena* const arena = MetadataArena::create(std::clamp(size, kSmallestArena, MetadataArena::kLargest));
  MetadataArena* const chunk_arena =
      MetadataArena::create(std::clamp(size / kPage * 16, kSmallestArena / 8, MetadataArena::kLargest));
  DebugHeap* const debug_heap =
      !blocks.empty() && arena != nullptr ? arena->make<DebugHeap>(0, *arena, blocks) : nullptr;
  if (debug_heap == nullptr || chunk_arena == nullptr || !debug_heap->pages().is_usable()) {
    shm::unmap(blocks);
    for (const MetadataArena* made : {arena, chunk_arena}) {
      if (made != nullptr) shm::unmap(made->range());
    }
    return false;
  }
  globals.arena = arena;
  globals.chunk_arena = chunk_arena;
  globals.blocks = blocks;
  globals.metadata = arena->range();
  globals.key = Options::get(Option::kDebugProtect) == 1 ? put_under_key(*arena) : 0;
  globals.is_protected = globals.key == 0 && Options::is_on(Option::kDebugProtect) && can_protect_by_mprotect();
  set_writable(false);
  globals.debug_heap.store(debug_heap);
  mprotect(&globals, sizeof globals, PROT_READ);
  return true;
}

}  // namespace

bool LockedHeap::initialize(Fault& fault) {
  Options::read_environment();
  const ProcessLock lock(LockName::kDebug);
  const heap::system::KeepErrno keep;
  if (is_initialized()) return true;
  const std::size_t wanted = std::min<std::size_t>(Options::get(Option::kDebugAddresses), limit_of(RLIMIT_AS) / 4);
  for (std::size_t size = std::max(wanted, kLeastAddresses); size >= kLeastAddresses; size /= 2) {
    if (make_heap(align_down(size, kMiB))) return true;
  }
  fault.set(SPACES_ERR_OUT_OF_MEMORY) << "no room for a debug heap: " << heap::system::last_refusal();
  return false;
}

bool LockedHeap::is_initialized() { return globals.debug_heap.load() != nullptr; }

LockedHeap::LockedHeap() : heap_(*globals.debug_heap.load()) {
  is_held = true;
  set_writable(true);
}

LockedHeap::~LockedHeap() {
  set_writable(false);
  is_held = false;
}

MetadataArena& LockedHeap::chunk_arena() const { return *globals.chunk_arena; }

std::span<std::byte> LockedHeap::blocks() { return is_initialized() ? globals.blocks : std::span<std::byte>(); }
std::span<std::byte> LockedHeap::metadata() { return is_initialized() ? globals.metadata : std::span<std::byte>(); }
bool LockedHeap::is_held_by_this_thread() { return is_held; }

}  // namespace spaces::debug
