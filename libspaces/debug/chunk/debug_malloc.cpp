#include "debug/chunk/debug_malloc.hpp"

#include <dlfcn.h>
#include <link.h>

#include "base/address_map.hpp"
#include "debug/checks/bug_report.hpp"
#include "debug/heap/fault_injection.hpp"
#include "debug/heap/locked_heap.hpp"
#include "debug/output/printer.hpp"
#include "heap/malloc/this_thread.hpp"

namespace spaces::debug {
namespace {

constinit shm::Cell<DebugChunk*> chunk_of_malloc;

// Whether the code is the dynamic loader's. The loader frees an object's records when it unloads it, so a free from
// there is the sign that the unwinder's cached rules may be stale.
bool is_in_loader(const std::byte* code) {
  static constinit shm::Cell<std::uintptr_t> start;
  static constinit shm::Cell<std::size_t> size;
  if (size.load() == 0) [[unlikely]] {
    dl_find_object loader;
    if (_dl_find_object(reinterpret_cast<void*>(_r_debug.r_brk), &loader) != 0) return false;
    start.store(reinterpret_cast<std::uintptr_t>(loader.dlfo_map_start));
    size.store(reinterpret_cast<std::uintptr_t>(loader.dlfo_map_end) - start.load());
  }
  return address_bits(code) - start.load() < size.load();
}

// Repeats a failed allocation for as long as the program's error handler asks for a retry.
template <typename Try>
std::byte* with_retries(Call call, Try attempt) {
  for (;;) {
    Fault fault;
    if (std::byte* const block = attempt(call, fault)) return block;
    call.found_in = chunk_of_malloc.load()->handle();
    if (fault.code == SPACES_OK || !report(call, fault) || fault.code == SPACES_ERR_BLOCK_TOO_BIG) return nullptr;
  }
}

class DebugMalloc final : public heap::MallocHook {
 public:
  std::byte* allocate(const heap::AllocationRequest& allocation) override {
    if (printer::is_reporting()) {
      Fault ignored;
      return heap::default_chunk().allocate(nullptr, allocation.request, ignored);
    }
    const bool is_calloc = allocation.family == Family::kMalloc && allocation.request.flags.has(SPACES_FLAG_ZERO_INIT);
    return with_retries(
        {.function = is_calloc ? "calloc" : allocator_of(allocation.family),
         .size = allocation.request.size,
         .is_malloc_family = true,
         .caller = allocation.caller},
        [&](const Call& call, Fault& fault) { return chunk_of_malloc.load()->allocate(call, allocation, fault); });
  }

  // An area chunk may lie inside a debug block, and the addresses in it belong to that chunk.
  bool owns(const std::byte* address) override {
    if (!contains(LockedHeap::blocks(), address) || address_map::find(address) != nullptr) return false;
    return !DebugChunk::has_made_several() || DebugChunk::around(address) == chunk_of_malloc.load();
  }

  void free(std::byte* block, const heap::FreeRequest& request) override {
    if (is_in_loader(request.caller)) forget_frame_rules();
    chunk_of_malloc.load()->free({.function = deallocator_of(request.family),
                                  .pointer = block,
                                  .size = request.size != heap::FreeRequest::kUnspecified ? request.size : 0,
                                  .is_malloc_family = true,
                                  .caller = request.caller},
                                 request);
  }

  std::byte* reallocate(std::byte* block, const heap::AllocationRequest& allocation) override {
    return with_retries({.function = "realloc",
                         .pointer = block,
                         .size = allocation.request.size,
                         .is_malloc_family = true,
                         .caller = allocation.caller},
                        [&](const Call& call, Fault& fault) {
                          return chunk_of_malloc.load()->reallocate(call, allocation.request, fault);
                        });
  }

  // Returns exactly the size that was requested, because the next byte is a guard byte.
  std::size_t usable_size(const std::byte* block) override {
    const Block found = chunk_of_malloc.load()->find(block);
    return found.state == Block::State::kLive ? found.size : 0;
  }
};
constinit DebugMalloc hook;

}  // namespace

DebugChunk* enable_debug_malloc(ChunkFlags flags) {
  if (DebugChunk* const known = chunk_of_malloc.load()) return known;
  Fault fault;
  DebugChunk* const made = DebugChunk::create({(flags.bits & SPACES_CHUNK_ZERO_INIT) | SPACES_CHUNK_SERIALIZE}, fault);
  if (made == nullptr) {
    printer::print((Text() << "spaces: malloc is not being checked: " << fault.message.view() << "\n").view());
  } else if (chunk_of_malloc.replace(nullptr, made)) {
    confine_fault_injection();
    heap::MallocChunk::install_hook(hook);
  }
  return chunk_of_malloc.load();
}

DebugChunk* malloc_chunk() { return chunk_of_malloc.load(); }

}  // namespace spaces::debug
