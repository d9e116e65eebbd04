#include "region/chunk/shared_region.hpp"

#include <new>

#include "base/process_lock.hpp"
#include "region/attach/attach.hpp"
#include "region/attach/chunk_file.hpp"
#include "region/chunk/read_only_region.hpp"
#include "region/clients/clients.hpp"
#include "region/format/identity.hpp"
#include "region/pages/page_lock.hpp"

namespace spaces::region {
namespace {

constexpr std::chrono::microseconds kPauseForClosing{100};
constexpr std::chrono::milliseconds kTimeToExec{100};

// Unmaps a writer's mapping, unless a reader of this process lies in it.
void detach_or_leave_to_reader(const Mapping& mapping) {
  if (ReadOnlyRegion::within(mapping) == nullptr) return mapping.backing.detach(mapping.tables);
  shm::make_read_only(mapping.tables.bytes());
  if (mapping.backing.kind() == Backing::Kind::kFile) mapping.backing.file().close();
}

// A chunk whose address is taken by this process's reader is first mapped elsewhere. See adopt_or_replace_reader.
ChunkFlags flags_to_map(const Backing& backing, ChunkFlags asked) {
  const bool has_reader = ReadOnlyRegion::of(backing, Where::kAtItsAddress) != nullptr;
  return {asked.bits | (has_reader ? SPACES_CHUNK_RELOCATABLE : 0U)};
}

}  // namespace

// Makes the region object for a new mapping. On failure it unmaps the mapping.
SharedRegion* SharedRegion::adopt(const Mapping& mapping, Fault& fault) {
  static constexpr ForkHooks kHooks{before_fork, after_fork_in_child};
  set_fork_hooks(ForkParticipant::kSharedChunks, kHooks);
  const std::span<std::byte> memory = shm::map_private(sizeof(SharedRegion));
  if (memory.empty()) {
    report_no_private_memory("attaching a chunk", errno, fault);
  } else if (auto* const region = new (memory.data()) SharedRegion(mapping); region->enter_process(fault)) {
    region->next_ = attached_;
    return attached_ = region;
  }
  shm::unmap(memory);
  detach_or_leave_to_reader(mapping);
  return nullptr;
}

// If this process's reader has the address that the new mapping needs, the mapping is moved over the reader's.
SharedRegion* SharedRegion::adopt_or_replace_reader(const Mapping& mapping, ChunkFlags flags, Fault& fault) {
  ReadOnlyRegion* const reader = ReadOnlyRegion::of(mapping.backing, Where::kAtItsAddress);
  const Identity& identity = mapping.tables.header().identity;
  if (reader == nullptr || where_allowed(identity, flags) == Where::kAnywhere) return adopt(mapping, fault);
  if (!shm::move_mapping(mapping.tables.bytes(), reader->tables().bytes())) {
    reader->describe(fault.set(SPACES_ERR_ADDRESS_TAKEN));
    fault.message << " is open read-only in this process, and cannot be mapped for writing in the same place: "
                  << SystemError{errno} << "; close that handle first";
    mapping.backing.detach(mapping.tables);
    return nullptr;
  }
  SharedRegion* const region = adopt({reader->tables(), mapping.backing}, fault);
  if (region != nullptr) reader->share_mapping_of(*region);
  return region;
}

void SharedRegion::dispose() {
  SharedRegion** link = &attached_;
  while (*link != this) link = &(*link)->next_;
  *link = next_;
  dispose_areas_within();
  if (ReadOnlyRegion* const reader = ReadOnlyRegion::within(mapping())) reader->stop_sharing();
  leave_process();
  forked_child().withdraw(header());
  membership().leave();
  detach_or_leave_to_reader(mapping());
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
  // The creator joins before anyone else can attach. Otherwise a process that attached and left at once would remove
  // the chunk.
  region->membership().enter_as_creator(region->mapping());
  region->membership().count_as_writer(region->mapping());
  region->join(PageLock(region->mapping()), ClientDetails::of_this_process());
  if (spec.lock_timeout) region->set_timeout(*spec.lock_timeout);
  if (finish_creating(*mapping, spec, fault)) return region;
  region->dispose();
  return nullptr;
}

template <typename Matches>
SharedRegion* SharedRegion::find_attached(const ProcessLock& /*lock*/, Matches matches) {
  SharedRegion* region = attached_;
  while (region != nullptr && !matches(region->mapping().backing)) region = region->next_;
  if (region == nullptr || region->attaches_ != 0 || region->closing_in_ == shm::this_incarnation()) return region;
  region->dispose();  // a thread of the parent was closing it at the time of the fork
  return nullptr;
}

SharedRegion* SharedRegion::map_or_share(const FoundChunk& chunk, ChunkFlags flags, Fault& fault) {
  for (;; shm::sleep_for(kPauseForClosing)) {
    const ProcessLock lock(LockName::kAttachments);
    SharedRegion* const region =
        find_attached(lock, [&](const Backing& backing) { return backing.segment() == chunk.status.id; });
    if (region == nullptr) {
      const Where where =
          where_allowed(chunk.identity, flags_to_map(Backing(chunk.status.id, chunk.status.key), flags));
      const std::optional<Mapping> mapping = map_segment(chunk, where, fault);
      return mapping ? adopt_or_replace_reader(*mapping, flags, fault) : nullptr;
    }
    if (region->attaches_ != 0) return region->share(flags, fault);
  }
}

SharedRegion* SharedRegion::map_or_share_file(const char* path, const SharedSpec& spec, Fault& fault) {
  for (;; shm::sleep_for(ChunkFile::kRetryEvery)) {
    const ProcessLock lock(LockName::kAttachments);
    std::optional<ChunkFile> file = ChunkFile::try_open(path, spec, fault);
    if (!file && fault.code == SPACES_ERR_BUSY) continue;
    if (!file) return nullptr;
    SharedRegion* const region =
        find_attached(lock, [&](const Backing& backing) { return backing.file().id() == file->id(); });
    if (region == nullptr || spec.must_be_new) {
      SharedSpec to_map = spec;
      to_map.flags = flags_to_map(Backing(shm::KeptFile(nullptr, file->id())), spec.flags);
      const std::optional<Mapping> mapping = file->map(to_map, fault);
      file.reset();
      return mapping ? adopt_or_replace_reader(*mapping, spec.flags, fault) : nullptr;
    }
    if (!is_large_enough(spec, {path}, region->tables().geometry().size, fault)) return nullptr;
    if (region->attaches_ != 0) return region->share(spec.flags, fault);
  }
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
  ++attaches_;
  return this;
}

SharedRegion* SharedRegion::join_or_release(SharedRegion* region, const SharedSpec& spec, const ChunkLabel& label,
                                            Membership::IfForeign if_foreign, Fault& fault) {
  if (region == nullptr) return nullptr;
  if (spec.lock_timeout) region->set_timeout(*spec.lock_timeout);
  if (region->client_if_joined()) return region;
  const Wait wait(region->timeout());
  if (region->membership().enter(region->mapping(), if_foreign, wait, fault) &&
      mutexes_are_usable(region->mapping(), label, fault) && region->join_unless_removed(label, wait, fault)) {
    region->membership().count_as_writer(region->mapping());
    return region;
  }
  // Another thread may have joined meanwhile, and given up its attach.
  if (region->release()) region->close(region->client_if_joined().has_value());
  return nullptr;
}

// The last client removes the segment under the mutex too, so either it sees us or we see that it is gone.
bool SharedRegion::join_unless_removed(const ChunkLabel& label, const Wait& wait, Fault& fault) {
  prepare_to_register(mapping(), wait);
  const ClientDetails details = ClientDetails::of_this_process();
  const PageLock guard(mapping(), wait);
  if (!guard.is_held()) {
    report_timeout(LockKind::kAllocator, fault);
    return false;
  }
  if (kind() == Backing::Kind::kSegment && !client_if_joined()) {
    const std::optional<shm::SegmentStatus> status = mapping().backing.segment_status();
    if (!status || status->removed) {
      fault.set(SPACES_ERR_NOT_FOUND) << label << " has just been removed";
      return false;
    }
    if (status->mappings == 1) forget_other_attachments(guard);
  }
  join(guard, details);
  return true;
}

SharedRegion* SharedRegion::attach(const FoundChunk& chunk, const SharedSpec& spec, Fault& fault) {
  return retry_while_foreign(fault, [&](Membership::IfForeign if_foreign) {
    return join_or_release(map_or_share(chunk, spec.flags, fault), spec, chunk.label(), if_foreign, fault);
  });
}

SharedRegion* SharedRegion::open(const SharedSpec& spec, shm::Duration timeout, Fault& fault) {
  const shm::Duration started = shm::now();
  for (shm::Duration pause = std::chrono::microseconds(100);;) {
    const std::optional<FoundChunk> chunk =
        spec.label.name.empty() ? find_chunk(spec.label.key, fault) : find_chunk(spec.label.name, fault);
    if (chunk && spec.must_be_new) {
      fault.set(SPACES_ERR_EXISTS) << spec.label << " exists; open it, or remove it first";
      return nullptr;
    }
    if (chunk && !is_large_enough(spec, chunk->label(), chunk->status.size, fault)) return nullptr;
    if (SharedRegion* const region = chunk ? attach(*chunk, spec, fault) : nullptr) return region;

    bool is_being_made = fault.code == SPACES_ERR_BUSY && !chunk;
    if (fault.code == SPACES_ERR_NOT_FOUND && spec.size != 0) {
      if (SharedRegion* const region = create(spec, fault)) return region;
      is_being_made = fault.code == SPACES_ERR_EXISTS;
    }
    const shm::Duration limit = is_being_made ? std::max<shm::Duration>(timeout, kCreatorTimeout) : timeout;
    if ((!is_being_made && fault.code != SPACES_ERR_NOT_FOUND) || shm::now() - started >= limit) return nullptr;
    wait_for_creator(pause);
    pause = std::min<shm::Duration>(2 * pause, kLongestPause);
  }
}

SharedRegion* SharedRegion::open_file(const char* path, const SharedSpec& spec, shm::Duration timeout, Fault& fault) {
  for (const shm::Duration deadline = shm::now() + timeout;; wait_for_creator(kLongestPause)) {
    SharedRegion* const region =
        join_or_release(map_or_share_file(path, spec, fault), spec, {path}, Membership::IfForeign::kUpgrade, fault);
    if (region != nullptr || fault.code != SPACES_ERR_NOT_FOUND || shm::now() >= deadline) return region;
  }
}

bool SharedRegion::attach_again() {
  const ProcessLock lock(LockName::kAttachments);
  ++attaches_;
  return true;
}

// A close goes on when its time runs out, because few callers could try again.
void SharedRegion::destroy() {
  Fault ignored;
  wait_until_unlocked(ignored);
  if (release()) close(true);
}

bool SharedRegion::release() {
  const ProcessLock lock(LockName::kAttachments);
  if (--attaches_ != 0) return false;
  closing_in_ = shm::this_incarnation();
  return true;
}

void SharedRegion::close(bool was_usable) {
  if (was_usable) {
    unlock_fully();
    wait_for_fresh_children();
    withdraw_and_remove_if_last();
    if (kind() == Backing::Kind::kFile) shm::flush(tables().bytes());
  }
  const ProcessLock lock(LockName::kAttachments);
  dispose();
}

// A child that is about to call exec would keep the chunk from being removed, and would then leave it behind.
void SharedRegion::wait_for_fresh_children() const {
  if (kind() != Backing::Kind::kSegment || flags().has(SPACES_CHUNK_PERSIST)) return;
  const shm::Duration deadline = forked_at_.load() + kTimeToExec;
  while (shm::now() < deadline && only_forked_children_remain(mapping())) shm::sleep_for(kPauseForClosing);
}

void SharedRegion::before_fork() {
  shm::save_namespace_before_fork();
  const ProcessLock lock(LockName::kAttachments);
  for (SharedRegion* region = attached_; region != nullptr; region = region->next_) {
    if (!region->is_open_segment()) continue;
    ForkedChild::announce(region->header());
    region->forked_at_.store(shm::now());
  }
}

void SharedRegion::after_fork_in_child(bool /*in_forking_thread*/) {
  shm::restore_namespace_in_child();
  for (SharedRegion* region = attached_; region != nullptr; region = region->next_) {
    region->forked_at_.store({});
    if (region->is_open_segment()) region->forked_child().enlist(region->mapping());
  }
}

// Of several clients that leave together, the last to give up its slot finds no other. It looks first without the
// mutex, since that takes system calls.
void SharedRegion::withdraw_and_remove_if_last() {
  const std::optional<ClientId> client = client_if_joined();
  const Wait wait(timeout());
  bool has_leases = false;
  stop_locking_as_client(mapping());
  if (client) {
    const PageLock guard(mapping(), wait);
    if (guard.is_held()) has_leases = unregister_client(guard, membership(), *client);
    if (!guard.is_held()) abandon_slot(mapping(), *client);
  }
  forked_child().withdraw(header());
  if (kind() == Backing::Kind::kSegment && !flags().has(SPACES_CHUNK_PERSIST) && other_client(mapping()) == 0) {
    // Only its owner may remove a segment. Another user's last detach leaves it for the next process to attach.
    const PageLock guard(mapping(), wait);
    if (guard.is_held() && other_client(mapping()) == 0) remove_chunk(mapping());
  }
  if (has_leases) free_orphaned_leases(mapping(), wait);
}

}  // namespace spaces::region
