#include "region/attach.hpp"

#include <cerrno>

#include "region/clients.hpp"

namespace spaces::region {
namespace {

constexpr std::chrono::seconds kPatienceWithUnknownHolder{1};

bool is_only_mapping(shm::SegmentId id) {
  const std::optional<shm::SegmentStatus> status = shm::segment_status(id);
  return status && status->mappings == 1;
}

std::span<std::byte> reserve(const FoundChunk& chunk, Where where, Fault& fault) {
  std::span<std::byte> range = shm::reserve_at(chunk.identity.address, chunk.status.size);
  if (range.empty() && where == Where::kAnywhere) range = shm::reserve_aligned(chunk.status.size, kRegionAlignment);
  if (!range.empty()) return range;
  if (where == Where::kAnywhere) {
    fault.set(SPACES_ERR_OUT_OF_MEMORY) << "this process has no address space for " << chunk.label()
                                        << "; see ulimit -v";
  } else {
    fault.set(SPACES_ERR_ADDRESS_TAKEN) << chunk.label() << " needs the " << ByteCount{chunk.status.size}
                                        << " at address " << Hex{static_cast<std::uint64_t>(chunk.identity.address)}
                                        << ", which are taken in this process; attach it earlier, or open it with "
                                        << "SPACES_CHUNK_RELOCATABLE and use offsets instead of pointers";
  }
  return {};
}

// A lock word holds a thread id, and a client slot a pid. Neither means anything in another PID namespace.
bool enter_namespace(const Mapping& mapping, const ChunkLabel& label, Fault& fault) {
  constexpr int kLooks = 20;  // others may be attached for a moment, to read the header
  Header& header = mapping.tables.header();
  const shm::Namespace own = shm::this_namespace();
  for (int looks = 0; looks < kLooks;) {
    const Residency before = header.residency.load();
    const bool is_home = before.process_namespace == own;
    if (!is_home && !is_only_mapping(mapping.backing.segment())) {
      shm::sleep_for(std::chrono::milliseconds(1));
      ++looks;
    } else if (header.residency.replace(before, {own, before.arrivals + 1})) {
      return true;
    }
  }
  fault.set(SPACES_ERR_INCOMPATIBLE)
      << label << " is in use from another PID namespace, whose processes cannot be told "
      << "alive or dead from here; share that namespace, or wait until they have detached";
  return false;
}

bool is_usable(const shm::RobustMutex& mutex, const ChunkLabel& label, Fault& fault) {
  if (!mutex.well_formed()) {
    fault.set(SPACES_ERR_CORRUPT) << label << " is corrupt: a mutex in its header was overwritten";
    return false;
  }
  if (mutex.holder_accounted_for(kPatienceWithUnknownHolder)) return true;
  fault.set(SPACES_ERR_BUSY) << label << " is locked in the name of thread " << mutex.holder()
                             << ", which either is stopped or never took the lock; see `spacesctl stats`";
  return false;
}

}  // namespace

std::optional<Mapping> map_for_writing(const FoundChunk& chunk, Where where, Fault& fault) {
  const std::span<std::byte> range = reserve(chunk, where, fault);
  if (range.empty()) return std::nullopt;
  if (shm::attach_segment(chunk.status.id, range)) {
    const Mapping mapping{Tables(range.data(), chunk.geometry), Backing(chunk.status.id)};
    const Header& header = mapping.tables.header();
    if (enter_namespace(mapping, chunk.label(), fault) && is_usable(header.mutex, chunk.label(), fault) &&
        is_usable(header.user_mutex, chunk.label(), fault)) {
      return mapping;
    }
  } else if (errno == EACCES) {
    report_denied(chunk.status, chunk.label(), "write to", fault);
  } else if (errno == EINVAL || errno == EIDRM) {
    fault.set(SPACES_ERR_NOT_FOUND) << chunk.label() << " has just been removed";
  } else {
    fault.set(SPACES_ERR_SYSTEM) << "cannot attach " << chunk.label() << ": shmat: " << SystemError{errno};
  }
  shm::unmap(range);
  return std::nullopt;
}

// The kernel's count settles what the table cannot: a client that called exec, and one with no slot that died.
pid_t other_client(const Mapping& mapping) {
  return is_only_mapping(mapping.backing.segment()) ? 0 : any_living_client(mapping.tables);
}

}  // namespace spaces::region
