#include "region/attach.hpp"

#include <cerrno>

#include "region/clients.hpp"

namespace spaces::region {
namespace {

constexpr std::chrono::seconds kPatienceWithUnknownHolder{1};

bool is_usable(const Mapping& mapping, const shm::RobustMutex& mutex, const ChunkLabel& label, Fault& fault) {
  using Hold = shm::RobustMutex::Hold;
  constexpr int kLooksAlone = 20;  // a look is not atomic, and a client may come and go during one
  const shm::Duration deadline = shm::now() + kPatienceWithUnknownHolder;
  for (int looks_alone = 0; mutex.well_formed() && looks_alone < kLooksAlone;) {
    const Hold hold = mutex.hold();
    if (hold == Hold::kNone) return true;
    // Nobody can hold a mutex without having it mapped.
    const bool is_alone = mapping.backing.is_only_mapping();
    if (hold == Hold::kRecorded && !is_alone) return true;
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

std::optional<Mapping> map(const FoundChunk& chunk, Where where, Fault& fault) {
  const std::span<std::byte> range = reserve_range(chunk.identity, where, chunk.label(), fault);
  if (range.empty()) return std::nullopt;
  if (shm::attach_segment(chunk.status.id, range)) {
    return Mapping{Tables(range.data(), chunk.geometry), Backing(chunk.status.id)};
  }
  if (errno == EACCES) {
    report_denied(chunk.status, chunk.label(), "write to", fault);
  } else if (errno == EINVAL || errno == EIDRM) {
    fault.set(SPACES_ERR_NOT_FOUND) << chunk.label() << " has just been removed";
  } else {
    fault.set(SPACES_ERR_SYSTEM) << "cannot attach " << chunk.label() << ": shmat: " << SystemError{errno};
  }
  shm::unmap(range);
  return std::nullopt;
}

// Others may be attached for a moment, to read the header or to take the chunk over themselves. Each lets go between
// its tries, and they pause unequally, or newcomers who start together would keep each other out.
std::optional<Mapping> map_in_own_namespace(const FoundChunk& chunk, Where where, Fault& fault) {
  constexpr int kTries = 40;
  constexpr int kPausePerNanosecond = 4000;  // of the clock's last three digits: up to 4 ms, at random
  for (int tries = 0; tries < kTries; ++tries) {
    std::optional<Mapping> mapping = map(chunk, where, fault);
    if (!mapping || enter_namespace(*mapping, fault)) return mapping;
    shm::unmap(mapping->tables.bytes());
    shm::sleep_for(shm::now() % std::chrono::microseconds(1) * kPausePerNanosecond);
  }
  return std::nullopt;
}

}  // namespace

Where where_allowed(const Identity& identity, ChunkFlags asked) {
  return ChunkFlags{asked.bits | identity.flags}.has(SPACES_CHUNK_RELOCATABLE) ? Where::kAnywhere
                                                                               : Where::kAtItsAddress;
}

std::span<std::byte> reserve_range(const Identity& identity, Where where, const ChunkLabel& label, Fault& fault) {
  std::span<std::byte> range = shm::reserve_at(identity.address, identity.size);
  if (range.empty() && where == Where::kAnywhere) range = shm::reserve_aligned(identity.size, kRegionAlignment);
  if (!range.empty()) return range;
  if (where == Where::kAnywhere) {
    fault.set(SPACES_ERR_OUT_OF_MEMORY) << "this process has no address space for " << label << "; see ulimit -v";
  } else {
    fault.set(SPACES_ERR_ADDRESS_TAKEN) << label << " needs the " << ByteCount{identity.size} << " at address "
                                        << Hex{static_cast<std::uint64_t>(identity.address)}
                                        << ", which are taken in this process; attach it earlier, or open it with "
                                        << "SPACES_CHUNK_RELOCATABLE and use offsets instead of pointers";
  }
  return {};
}

bool mutexes_are_usable(const Mapping& mapping, const ChunkLabel& label, Fault& fault) {
  const Header& header = mapping.tables.header();
  return is_usable(mapping, header.mutex, label, fault) && is_usable(mapping, header.user_mutex, label, fault);
}

bool enter_namespace(const Mapping& mapping, Fault& fault) {
  Header& header = mapping.tables.header();
  const shm::Namespace own = shm::this_namespace();
  for (;;) {
    const Residency before = header.residency.load();
    if (before.process_namespace != own && !mapping.backing.is_only_mapping()) break;
    if (header.residency.replace(before, {own, before.arrivals + 1})) return true;
  }
  fault.set(SPACES_ERR_INCOMPATIBLE) << ChunkLabel{header.identity.name_text(), header.identity.key}
                                     << " is in use from another PID namespace, whose processes cannot be told alive "
                                     << "or dead from here; share that namespace, or wait until they have detached";
  return false;
}

std::optional<Mapping> map_for_writing(const FoundChunk& chunk, Where where, Fault& fault) {
  std::optional<Mapping> mapping = map_in_own_namespace(chunk, where, fault);
  if (!mapping) return std::nullopt;
  if (mutexes_are_usable(*mapping, chunk.label(), fault)) return mapping;
  shm::unmap(mapping->tables.bytes());
  return std::nullopt;
}

// The kernel's count settles what the table cannot: a client that called exec, and one with no slot that died.
pid_t other_client(const Mapping& mapping) {
  return mapping.backing.is_only_mapping() ? 0 : any_living_client(mapping.tables);
}

}  // namespace spaces::region
