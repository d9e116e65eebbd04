#include "heap/private_chunk.hpp"

#include <new>

#include "base/handles.hpp"
#include "heap/roster.hpp"

namespace spaces::heap {

PrivateChunk::PrivateChunk(ChunkFlags flags) : HeapChunk(Engine::kPrivate), heap_(*this, terms()) {
  set_flags(flags);
  terms().footprint.store(align_up(sizeof(PrivateChunk), kCacheLine));
  terms().largest_class_size.store(32 * kKiB);
  add_heap(heap_);
  if (!flags.has(SPACES_CHUNK_SERIALIZE | SPACES_CHUNK_ZERO_INIT)) fast_size_limit_ = kLargestTabledSize;
}

PrivateChunk* PrivateChunk::create(ChunkFlags flags, Fault& fault) {
  Roster::prepare_process();
  Refusal refusal{};
  std::byte* const record = PagePool::instance().take_record(sizeof(PrivateChunk), refusal);
  if (record == nullptr) {
    refusal == Refusal::kHeapLimit
        ? fault.set(SPACES_ERR_EXCEEDED_HEAP_LIMIT) << "no room for another chunk under the process's heap limit"
        : fault.set(SPACES_ERR_OUT_OF_MEMORY) << "the system has no memory for another chunk";
    return nullptr;
  }
  auto* const chunk = new (record) PrivateChunk(flags);
  if (!Handles::issue(*chunk)) {
    PagePool::instance().give_record(record, sizeof(PrivateChunk));
    fault.set(SPACES_ERR_LIMIT) << "this process has no room for another chunk handle; destroy some chunks";
    return nullptr;
  }
  if (chunk->is_serialized()) {
    const Lock lock(Roster::mutex());
    Roster::add(*chunk);
  }
  return chunk;
}

void PrivateChunk::describe(Text& text) const {
  text << "private chunk " << Hex{reinterpret_cast<std::uintptr_t>(handle())};
}

std::byte* PrivateChunk::allocate(const Request& request, Fault& fault) {
  if (request.flags.has(SPACES_FLAG_LEASED)) {
    describe(fault.set(SPACES_ERR_UNSUPPORTED) << "leases are for shared chunks, not for ");
    return nullptr;
  }
  if (!request.flags.has(SPACES_FLAG_NO_SERIALIZE)) gate().pass();
  Refusal refusal{};
  std::byte* const block = allocate_from(heap_, request, refusal);
  if (block == nullptr) refuse(request, refusal, fault);
  return block;
}

void PrivateChunk::destroy() {
  Handles::revoke(*this);
  if (is_serialized()) {
    const Lock lock(Roster::mutex());
    Roster::remove(*this);
  }
  heap_.release_all();
  PagePool::instance().give_record(reinterpret_cast<std::byte*>(this), sizeof(PrivateChunk));
}

}  // namespace spaces::heap
