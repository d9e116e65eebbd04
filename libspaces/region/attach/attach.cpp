#include "region/attach/attach.hpp"

#include <pthread.h>

#include <cerrno>

namespace spaces::region {
namespace {

constexpr std::chrono::seconds kUnknownHolderTimeout{1};

bool is_usable(const Mapping& mapping, const shm::RobustMutex& mutex, const ChunkLabel& label, Fault& fault) {
  using Hold = shm::RobustMutex::Hold;
  constexpr int kLooksAlone = 20;  // reading the mutex is not atomic, and a client may come and go meanwhile
  const shm::Duration deadline = shm::now() + kUnknownHolderTimeout;
  for (int looks_alone = 0; mutex.well_formed() && looks_alone < kLooksAlone;) {
    const Hold hold = mutex.hold();
    if (hold == Hold::kNone) return true;
    // Nobody can hold a mutex without having it mapped.
    const bool is_alone = mapping.backing.is_only_mapping();
    const bool is_sibling_thread = mutex.holder() == shm::this_pid() && !mutex.held_by_this_thread();
    if (hold == Hold::kRecorded && (!is_alone || is_sibling_thread)) return true;
    looks_alone = is_alone ? looks_alone + 1 : 0;
    if (!is_alone && shm::now() > deadline) {
      fault.set(SPACES_ERR_BUSY) << label << " is locked in the name of thread " << mutex.holder()
                                 << ", which either is stopped or never took the lock; see `spacesctl stats`";
      return false;
    }
    shm::sleep_for(std::chrono::microseconds(100));
  }
  fault.set(SPACES_ERR_CORRUPT) << label << " is corrupt: a mutex in its header was overwritten";
  return false;
}

}  // namespace

void wait_for_creator(shm::Duration pause) {
  shm::sleep_for(pause);
  pthread_testcancel();
}

Where where_allowed(const Identity& identity, ChunkFlags asked) {
  return ChunkFlags{asked.bits | identity.flags}.has(SPACES_CHUNK_RELOCATABLE) ? Where::kAnywhere
                                                                               : Where::kAtItsAddress;
}

std::span<std::byte> reserve_range(const Identity& identity, Where where, const ChunkLabel& label, Fault& fault) {
  std::span<std::byte> range = shm::reserve_at(identity.address, identity.size);
  if (range.empty() && where == Where::kAnywhere) range = shm::reserve_aligned(identity.size, kRegionAlignment);
  if (!range.empty()) return range;
  if (errno != EEXIST) {
    report_unmappable(label, identity.size, errno, fault);
  } else {
    fault.set(SPACES_ERR_ADDRESS_TAKEN) << label << " needs the " << ByteCount{identity.size} << " at address "
                                        << Hex{static_cast<std::uint64_t>(identity.address)}
                                        << ", which are taken in this process; attach it earlier, or open it with "
                                        << "SPACES_CHUNK_RELOCATABLE and use offsets instead of pointers";
  }
  return {};
}

bool mutexes_are_usable(const Mapping& mapping, const ChunkLabel& label, Fault& fault) {
  const NamespaceIndex own = mapping.locker.load().namespace_index;
  return is_usable(mapping, *mutex_of(mapping.tables, LockKind::kAllocator, own), label, fault) &&
         is_usable(mapping, *mutex_of(mapping.tables, LockKind::kChunk, own), label, fault);
}

std::span<std::byte> map_segment_range(const FoundChunk& chunk, Where where, shm::Access access, Fault& fault) {
  const std::span<std::byte> range = reserve_range(chunk.identity, where, chunk.label(), fault);
  if (range.empty() || shm::attach_segment(chunk.status.id, range, access)) return range;
  if (errno == EACCES) {
    report_denied(chunk.status, chunk.label(), access == shm::Access::kReadOnly ? "read" : "write to", fault);
  } else if (errno == EINVAL || errno == EIDRM) {
    fault.set(SPACES_ERR_NOT_FOUND) << chunk.label() << " has just been removed";
  } else {
    report_unmappable(chunk.label(), range.size(), errno, fault);
  }
  shm::unmap(range);
  return {};
}

std::optional<Mapping> map_segment(const FoundChunk& chunk, Where where, Fault& fault) {
  const std::span<std::byte> range = map_segment_range(chunk, where, shm::Access::kReadWrite, fault);
  if (range.empty()) return std::nullopt;
  return Mapping{Tables(range.data(), chunk.geometry), Backing(chunk.status.id, chunk.status.key)};
}

}  // namespace spaces::region
