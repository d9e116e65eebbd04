#include "debug/chunk/debug_malloc.hpp"

#include <dlfcn.h>
#include <link.h>

#include "base/address_map.hpp"
#include "debug/heap/fault_injection.hpp"
#include "debug/heap/locked_heap.hpp"
#include "debug/output/printer.hpp"
#include "heap/malloc/this_thread.hpp"

namespace spaces::debug {
namespace {

constinit shm::Cell<DebugChunk*> chunk_of_malloc;

const char* name_of(Family family, const char* in_c, const char* for_one, const char* for_array) {
  return family == Family::kMalloc ? in_c : family == Family::kNew ? for_one : for_array;
}

// The loader frees an object's records as it unloads it.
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

// Tries again for as long as the program's error handler asks.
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
  std::byte* allocate(const heap::AllocationRequest& demand) override {
    if (printer::is_reporting()) {
      Fault ignored;
      return heap::default_chunk().allocate(nullptr, demand.request, ignored);
    }
    const char* const in_c = demand.request.flags.has(SPACES_FLAG_ZERO_INIT) ? "calloc" : "malloc";
    return with_retries(
        {.function = name_of(demand.family, in_c, "new", "new[]"),
         .size = demand.request.size,
         .is_malloc_family = true,
         .caller = demand.caller},
        [&](const Call& call, Fault& fault) { return chunk_of_malloc.load()->allocate(call, demand, fault); });
  }

  // An area chunk may lie inside a block.
  bool owns(const std::byte* address) override {
    if (!contains(LockedHeap::blocks(), address) || address_map::find(address) != nullptr) return false;
    return !DebugChunk::has_made_several() || DebugChunk::around(address) == chunk_of_malloc.load();
  }

  void free(std::byte* block, const heap::FreeRequest& claim) override {
    if (is_in_loader(claim.caller)) forget_frame_rules();
    chunk_of_malloc.load()->free({.function = name_of(claim.family, "free", "delete", "delete[]"),
                                  .pointer = block,
                                  .size = claim.size != heap::FreeRequest::kUnspecified ? claim.size : 0,
                                  .is_malloc_family = true,
                                  .caller = claim.caller},
                                 claim);
  }

  std::byte* reallocate(std::byte* block, const heap::AllocationRequest& demand) override {
    return with_retries({.function = "realloc",
                         .pointer = block,
                         .size = demand.request.size,
                         .is_malloc_family = true,
                         .caller = demand.caller},
                        [&](const Call& call, Fault& fault) {
                          return chunk_of_malloc.load()->reallocate(call, demand.request, fault);
                        });
  }

  // What was asked for: the next byte is a guard byte.
  std::size_t usable_size(const std::byte* block) override {
    const Block found = chunk_of_malloc.load()->find(block);
    return found.state == Block::State::kLive ? found.size : 0;
  }
};
constinit DebugMalloc takeover;

}  // namespace

DebugChunk* enable_debug_malloc(ChunkFlags flags) {
  if (DebugChunk* const known = chunk_of_malloc.load()) return known;
  Fault fault;
  DebugChunk* const made = DebugChunk::create({(flags.bits & SPACES_CHUNK_ZERO_INIT) | SPACES_CHUNK_SERIALIZE}, fault);
  if (made == nullptr) {
    Text line;
    printer::print((line << "spaces: malloc is not being checked: " << fault.message.view() << "\n").view());
  } else if (chunk_of_malloc.replace(nullptr, made)) {
    confine_fault_injection();
    heap::MallocChunk::install_hook(takeover);
  }
  return chunk_of_malloc.load();
}

DebugChunk* malloc_chunk() { return chunk_of_malloc.load(); }

}  // namespace spaces::debug
