#include "region/chunk/read_only_region.hpp"

#include <cerrno>
#include <new>
#include <utility>

#include "base/address_map.hpp"
#include "base/handles.hpp"
#include "base/names.hpp"
#include "base/process_lock.hpp"

namespace spaces::region {
namespace {

// Returns this process's writer of the chunk, if it lies at the chunk's own address.
Region* writer_at_address_of(const ReadableChunk& chunk) {
  Chunk* const found = address_map::starting_at(reinterpret_cast<const std::byte*>(chunk.identity().address));
  Region* const region = found != nullptr ? Region::from(*found) : nullptr;
  return region != nullptr && region->backing().is_same_as(chunk.backing()) ? region : nullptr;
}

}  // namespace

ReadOnlyRegion* ReadOnlyRegion::open(const char* name, ChunkFlags flags, shm::Duration timeout, Fault& fault) {
  const bool is_file = flags.has(SPACES_CHUNK_FILE_MAPPING) && name != nullptr;
  for (const shm::Duration started = shm::now();; wait_for_creator(kLongestPause)) {
    if (const std::optional<ReadableChunk> chunk =
            is_file ? ReadableChunk::open_file(name, fault) : ReadableChunk::find(bounded_name(name), fault)) {
      ReadOnlyRegion* const region = map_or_share(*chunk, where_allowed(chunk->identity(), flags), fault);
      if (region != nullptr) return region;
    }
    const bool is_being_made = fault.code == SPACES_ERR_BUSY;
    const shm::Duration limit = is_being_made ? std::max<shm::Duration>(timeout, kCreatorTimeout) : timeout;
    if ((!is_being_made && fault.code != SPACES_ERR_NOT_FOUND) || shm::now() - started >= limit) return nullptr;
  }
}

ReadOnlyRegion* ReadOnlyRegion::map_or_share(const ReadableChunk& chunk, Where where, Fault& fault) {
  const ProcessLock lock(LockName::kAttachments);
  if (ReadOnlyRegion* const region = of(chunk.backing(), where)) {
    ++region->attaches_;
    if (region->writer_ != nullptr) region->writer_->defer_to(region);
    return region;
  }
  Region* const writer = where == Where::kAtItsAddress ? writer_at_address_of(chunk) : nullptr;
  const std::span<std::byte> range = writer != nullptr ? writer->tables().bytes() : chunk.map(where, fault);
  if (range.empty()) return nullptr;
  const std::span<std::byte> memory = shm::map_private(sizeof(ReadOnlyRegion));
  if (!memory.empty()) {
    auto* const region = new (memory.data()) ReadOnlyRegion({range.data(), chunk.geometry()}, chunk.backing());
    if (region->enter_process(writer)) return region;
  }
  report_no_private_memory("attaching a chunk", errno, fault);
  shm::unmap(memory);
  if (writer == nullptr) shm::unmap(range);
  return nullptr;
}

bool ReadOnlyRegion::enter_process(Region* writer) {
  if (!Handles::issue(*this)) return false;
  if (writer != nullptr) {
    share_mapping_of(*writer);
    writer->defer_to(this);
  } else if (!address_map::insert(tables().bytes(), *this)) {
    Handles::revoke(*this);
    return false;
  }
  next_ = std::exchange(opened_, this);
  return true;
}

ReadOnlyRegion* ReadOnlyRegion::of(const Backing& backing, Where where) {
  for (ReadOnlyRegion* region = opened_; region != nullptr; region = region->next_) {
    if (!region->backing_.is_same_as(backing)) continue;
    const shm::Address address = shm::address_of(region->tables().bytes().data());
    if (where == Where::kAnywhere || address == region->header().identity.address) return region;
  }
  return nullptr;
}

ReadOnlyRegion* ReadOnlyRegion::within(const Mapping& mapping) {
  ReadOnlyRegion* region = opened_;
  while (region != nullptr && region->tables().bytes().data() != mapping.tables.bytes().data()) region = region->next_;
  return region;
}

void ReadOnlyRegion::share_mapping_of(Region& writer) {
  writer_ = &writer;
  address_map::erase(*this);
}

void ReadOnlyRegion::stop_sharing() { address_map::replace(*std::exchange(writer_, nullptr), *this); }

bool ReadOnlyRegion::attach_again() {
  const ProcessLock lock(LockName::kAttachments);
  ++attaches_;
  return true;
}

void ReadOnlyRegion::destroy() {
  const ProcessLock lock(LockName::kAttachments);
  if (--attaches_ != 0) return;
  ReadOnlyRegion** link = &opened_;
  while (*link != this) link = &(*link)->next_;
  *link = next_;
  Handles::revoke(*this);
  if (writer_ != nullptr) {
    writer_->defer_to(nullptr);
  } else {
    address_map::erase(*this);
    backing_.detach(tables());
  }
  shm::unmap(std::as_writable_bytes(std::span(this, 1)));
}

void ReadOnlyRegion::refuse_write(Fault& fault) const {
  describe(fault.set(SPACES_ERR_PERMISSION) << "this call would write to ");
  fault.message << ", which is open read-only; open it without SPACES_CHUNK_READ_ONLY";
}

}  // namespace spaces::region
