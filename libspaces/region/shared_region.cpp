#include "region/shared_region.hpp"

#include <unistd.h>

#include <new>

#include "base/process_lock.hpp"
#include "region/area_region.hpp"
#include "region/attach.hpp"
#include "region/chunk_file.hpp"
#include "region/clients.hpp"
#include "region/user_lock.hpp"

namespace spaces::region {
namespace {

constexpr std::chrono::seconds kPatienceWithCreator{2};
constexpr std::chrono::milliseconds kLongestPause{10};

bool was_removed(shm::SegmentId id, const ChunkLabel& label, Fault& fault) {
  const std::optional<shm::SegmentStatus> status = shm::segment_status(id);
  if (status && !status->removed) return false;
  fault.set(SPACES_ERR_NOT_FOUND) << label << " has just been removed";
  return true;
}

}  // namespace

// Takes over the mapping, even on failure.
SharedRegion* SharedRegion::adopt(const Mapping& mapping, Fault& fault) {
  const std::span<std::byte> memory = shm::map_private(sizeof(SharedRegion));
  if (memory.empty()) {
    fault.set(SPACES_ERR_OUT_OF_MEMORY) << "this process has no memory left to attach a chunk";
  } else if (auto* const region = new (memory.data()) SharedRegion(mapping); region->enter_process(fault)) {
    region->next_ = attached_;
    return attached_ = region;
  }
  shm::unmap(memory);
  mapping.backing.detach(mapping.tables);
  return nullptr;
}

void SharedRegion::dispose() {
  SharedRegion** link = &attached_;
  while (*link != this) link = &(*link)->next_;
  *link = next_;
  AreaRegion::unlock_and_forget_those_within(*this);
  leave_process();
  mapping().backing.detach(tables());
  shm::unmap(std::as_writable_bytes(std::span(this, 1)));
}

SharedRegion* SharedRegion::create(const SharedSpec& spec, Fault& fault) {
  const ProcessLock lock(LockName::kAttachments);
  const std::optional<Mapping> mapping = begin_creating(spec, fault);
  if (!mapping) return nullptr;
  SharedRegion* const region = adopt(*mapping, fault);
  if (region == nullptr) {
    shm::remove_segment(mapping->backing.segment());
    return nullptr;
  }
  // Before anyone else can attach, or a quick visitor would think itself the last client.
  region->join(Guard(region->mapping()));
  if (finish_creating(*mapping, spec, fault)) return region;
  region->dispose();
  return nullptr;
}

SharedRegion* SharedRegion::attach(const FoundChunk& chunk, ChunkFlags flags, Fault& fault) {
  const ProcessLock lock(LockName::kAttachments);
  for (SharedRegion* region = attached_; region != nullptr; region = region->next_) {
    if (region->mapping().backing.segment() == chunk.status.id) return region->share(flags, fault);
  }
  return join_new(map_for_writing(chunk, where_allowed(chunk.identity, flags), fault), fault);
}

SharedRegion* SharedRegion::attach_file(const char* path, const SharedSpec& spec, Fault& fault) {
  const ProcessLock lock(LockName::kAttachments);
  std::optional<ChunkFile> file = ChunkFile::open(path, spec, fault);
  if (!file) return nullptr;
  for (SharedRegion* region = attached_; region != nullptr; region = region->next_) {
    if (region->mapping().backing.file_id() == file->id() && !spec.must_be_new) return region->share(spec.flags, fault);
  }
  const std::optional<Mapping> mapping = file->map(spec, fault);
  file.reset();
  return join_new(mapping, fault);
}

SharedRegion* SharedRegion::join_new(const std::optional<Mapping>& mapping, Fault& fault) {
  SharedRegion* const region = mapping ? adopt(*mapping, fault) : nullptr;
  if (region == nullptr || region->join_unless_removed(fault)) return region;
  region->dispose();
  return nullptr;
}

SharedRegion* SharedRegion::share(ChunkFlags flags, Fault& fault) {
  const Identity& identity = header().identity;
  if (where_allowed(identity, flags) == Where::kAtItsAddress &&
      shm::address_of(tables().bytes().data()) != identity.address) {
    describe(fault.set(SPACES_ERR_ADDRESS_TAKEN));
    fault.message << " is attached in this process away from its address "
                  << Hex{static_cast<std::uint64_t>(identity.address)} << "; open it with SPACES_CHUNK_RELOCATABLE";
    return nullptr;
  }
  if (!admits_this_process(fault) || (!client_if_joined() && !join_unless_removed(fault))) return nullptr;
  ++attaches_;
  return this;
}

// The last client removes the segment under the mutex too, so either it sees us or we see that it is gone.
bool SharedRegion::join_unless_removed(Fault& fault) {
  prepare_to_enroll(mapping());
  const Guard guard(mapping());
  const Identity& identity = header().identity;
  if (kind() == Backing::Kind::kSegment &&
      was_removed(mapping().backing.segment(), {identity.name_text(), identity.key}, fault))
    return false;
  join(guard);
  return true;
}

SharedRegion* SharedRegion::open(const SharedSpec& spec, shm::Duration patience, Fault& fault) {
  const shm::Duration started = shm::now();
  for (shm::Duration pause = std::chrono::microseconds(100);;) {
    const std::optional<FoundChunk> chunk =
        spec.label.name.empty() ? find_chunk(spec.label.key, fault) : find_chunk(spec.label.name, fault);
    if (chunk && spec.must_be_new) {
      fault.set(SPACES_ERR_EXISTS) << spec.label << " exists; open it, or remove it first";
      return nullptr;
    }
    if (SharedRegion* const region = chunk ? attach(*chunk, spec.flags, fault) : nullptr) return region;

    bool is_being_made = fault.code == SPACES_ERR_BUSY && !chunk;
    if (fault.code == SPACES_ERR_NOT_FOUND && spec.size != 0) {
      if (SharedRegion* const region = create(spec, fault)) return region;
      is_being_made = fault.code == SPACES_ERR_EXISTS;
    }
    const shm::Duration limit = is_being_made ? std::max<shm::Duration>(patience, kPatienceWithCreator) : patience;
    if ((!is_being_made && fault.code != SPACES_ERR_NOT_FOUND) || shm::now() - started >= limit) return nullptr;
    shm::sleep_for(pause);
    pause = std::min<shm::Duration>(2 * pause, kLongestPause);
  }
}

SharedRegion* SharedRegion::open_file(const char* path, const SharedSpec& spec, shm::Duration patience, Fault& fault) {
  for (const shm::Duration deadline = shm::now() + patience;; shm::sleep_for(kLongestPause)) {
    SharedRegion* const region = attach_file(path, spec, fault);
    if (region != nullptr || fault.code != SPACES_ERR_NOT_FOUND || shm::now() >= deadline) return region;
  }
}

SharedRegion* SharedRegion::attach_again() {
  const ProcessLock lock(LockName::kAttachments);
  ++attaches_;
  return this;
}

void SharedRegion::destroy() {
  pass_gate(header());
  const ProcessLock lock(LockName::kAttachments);
  if (--attaches_ != 0) return;
  unlock_fully();
  withdraw_and_remove_if_last();
  if (kind() == Backing::Kind::kFile) fdatasync(static_cast<int>(mapping().backing.file()));
  dispose();
}

void SharedRegion::withdraw_and_remove_if_last() {
  bool has_leases = false;
  {
    const Guard guard(mapping());
    if (const std::optional<ClientId> client = client_if_joined()) has_leases = withdraw(guard, *client);
    // Only its owner may remove a segment. Another user's last detach leaves it for the next process to attach.
    if (kind() == Backing::Kind::kSegment && !flags().has(SPACES_CHUNK_PERSIST) && other_client(mapping()) == 0)
      shm::remove_segment(mapping().backing.segment());
  }
  if (has_leases) settle_leases(mapping());
}

}  // namespace spaces::region
