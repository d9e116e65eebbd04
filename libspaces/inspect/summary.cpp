#include "inspect/summary.hpp"

#include <fmt/core.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>

#include "inspect/problems.hpp"
#include "inspect/sizes.hpp"
#include "inspect/text.hpp"
#include "region/clients/clients.hpp"
#include "region/format/identity.hpp"
#include "region/pages/region_lock.hpp"
#include "shm/small_file.hpp"

namespace spaces::inspect {
namespace {

using region::ClientState;
using region::LockKind;

template <typename Number>
std::optional<Number> unless_zero(Number number) {
  return number != 0 ? std::optional(number) : std::nullopt;
}

// A program of release 0.1.0 does not record its slot with its hold.
const region::ClientSlot* slot_of(const ChunkView& view, const region::LockOwner& owner) {
  if (owner.slot != nullptr) return owner.slot;
  for (const region::ClientSlot& slot : view.tables().clients()) {
    if (slot.state.load() == ClientState::kActive && region::is_old_program(slot) &&
        slot.process.load().pid() == owner.pid) {
      return &slot;
    }
  }
  return nullptr;
}

std::optional<LockHolder> read_holder(const ChunkView& view, LockKind kind) {
  const std::optional<region::LockOwner> owner = region::owner_of(view.tables(), kind);
  if (!owner) return std::nullopt;
  LockHolder holder;
  holder.pid = owner->pid;
  holder.foreign = !view.is_dump() && !view.observer().is_own_namespace(owner->namespace_index);
  if (!view.is_dump() && !holder.foreign) holder.local_pid = holder.pid;
  const region::ClientSlot* const slot = slot_of(view, *owner);
  if (const std::optional<Client> client = slot != nullptr ? read_client(view, *slot) : std::nullopt) {
    holder.name = client->name;
    holder.foreign = client->foreign;
    holder.local_pid = client->local_pid;
    holder.pid_namespace = client->pid_namespace;
    holder.host = client->host;
  }
  if (!holder.local_pid) return holder;

  // The line has the form "PID (NAME) STATE ...", and the name may contain parentheses.
  std::array<char, 128> buffer;
  const std::string_view line = shm::read_small_file(fmt::format("/proc/{}/stat", *holder.local_pid).c_str(), buffer);
  const std::size_t open = line.find('(');
  const std::size_t close = line.rfind(") ");
  if (close == std::string_view::npos || open > close) return holder;
  holder.name = line.substr(open + 1, close - open - 1);
  holder.stopped = lower_case(line.substr(close + 2, 1)) == "t";
  return holder;
}

bool awaits_repair(const region::Tables& tables) {
  const region::Header& header = tables.header();
  const std::uint64_t sequence = header.work.sequence.load();
  return sequence % 2 != 0 && !region::owner_of(tables, LockKind::kAllocator) &&
         header.work.sequence.load() == sequence;
}

void read_header(const ChunkView& view, ChunkSummary& chunk) {
  const region::Tables& tables = view.tables();
  const region::Header& header = tables.header();
  const region::Geometry& geometry = tables.geometry();
  chunk.page_size = geometry.page_size();
  chunk.format = region::version_of(header);
  chunk.ceiling = unless_zero(header.ceiling.load());
  chunk.quota = unless_zero(header.quota.load());
  chunk.footprint = std::min(tables.footprint(), geometry.size);
  chunk.slab_bytes = std::min(geometry.bytes(header.slab_pages.load()), chunk.footprint);
  chunk.idle_bytes = std::min(geometry.bytes(tables.idle_pages()), chunk.footprint - chunk.slab_bytes);
  chunk.header_is_damaged = header_is_damaged(tables);
  chunk.repairs = header.repairs.load();
  chunk.awaits_repair = awaits_repair(tables);
  chunk.ceiling_refusals = header.ceiling_refusals.load();
  chunk.full_refusals = header.full_refusals.load();
  chunk.quota_refusals = header.quota_refusals.load();
  chunk.mutex_holder = read_holder(view, LockKind::kAllocator);
  chunk.lock_holder = read_holder(view, LockKind::kChunk);
  if (chunk.lock_holder && (header.status.load() & region::kChunkLocked) != 0) {
    chunk.lock_holder->since = header.locked_since.load();
  }
}

void read_clients(const ChunkView& view, ChunkSummary& chunk) {
  chunk.attached_clients = view.tables().header().unslotted_clients.load();
  for (const region::ClientSlot& slot : view.tables().clients()) {
    if (slot.state.load() == ClientState::kDeparted) continue;
    if (std::optional<Client> client = read_client(view, slot)) {
      chunk.attached_clients += client->attached ? 1U : 0U;
      chunk.clients.push_back(std::move(*client));
    }
  }
}

// Only the kernel's count of mappings proves that a chunk is abandoned, because a forked child uses its parent's
// mapping before it has a slot.
void read_segment(shm::SegmentId id, ChunkSummary& chunk) {
  const std::optional<shm::SegmentStatus> status = shm::segment_status(id);
  if (status) chunk.ownership = status->ownership;
  if (!status || status->removed) {
    chunk.state = ChunkState::kRemoved;
  } else if (status->mappings == 1) {
    chunk.attached_clients = 0;
    chunk.state = chunk.persistent ? ChunkState::kIdle : ChunkState::kAbandoned;
  }
}

// The pid that follows "process" is one that the reader may signal, or else the text says that there is none.
template <typename Process>
std::string describe_process(pid_t pid, const Process& process) {
  const std::string name = printable(process.name);
  std::string plain = fmt::format("process {}{}", pid, name.empty() ? "" : " (" + name + ")");
  if (!process.foreign) return plain;
  std::string place =
      process.pid_namespace ? fmt::format("PID namespace {}", *process.pid_namespace) : "another PID namespace";
  if (!process.host.empty()) place += " on " + printable(process.host);
  if (!process.local_pid) return fmt::format("{} of {}, with no known pid here", plain, place);
  return fmt::format("process {} ({}process {} of {})", *process.local_pid, name.empty() ? "" : name + "; ", pid,
                     place);
}

}  // namespace

std::string_view name_of(ChunkState state) {
  constexpr std::array kNames{"active", "idle", "abandoned", "removed", "creating", "unreadable", "dump"};
  return kNames.at(static_cast<std::size_t>(state));
}

std::string ChunkSummary::title() const {
  if (!name.empty()) return name;
  return path.empty() ? format_key(key) : path;
}

ChunkSummary summarize(const ChunkView& view) {
  // The footprint is read both before and after the kernel's count, so that a chunk that grows or shrinks meanwhile
  // does not seem to have uncounted bytes.
  const std::size_t footprint_before = view.tables().footprint();
  ChunkSummary chunk = summarize(view, view.resident());
  // A file keeps disk space for all the tables before the state rows, and the file system adds some of its own.
  const region::Geometry& geometry = view.tables().geometry();
  const std::size_t footprint = std::max(footprint_before, chunk.footprint);
  const std::size_t counted = footprint + (view.segment() ? 0 : geometry.rows.front().extent.offset + footprint / 64);
  const bool can_shrink = !view.is_dump() && (view.identity().traits & region::Identity::kHugePages) == 0;
  constexpr std::size_t kTolerance = base::kMiB / 4;
  if (can_shrink && chunk.resident > counted + kTolerance) chunk.uncounted_bytes = *chunk.resident - counted;
  return chunk;
}

ChunkSummary summarize(const ChunkView& view, std::optional<std::size_t> resident) {
  const region::Identity& identity = view.identity();
  ChunkSummary chunk;
  chunk.name = identity.name_text();
  chunk.key = identity.key;
  chunk.segment = view.segment();
  chunk.path = view.path();
  chunk.size = identity.size;
  // Huge pages are reserved whole, and some kernels miscount them.
  const bool has_huge_pages = view.segment() && (identity.traits & region::Identity::kHugePages) != 0;
  chunk.resident = has_huge_pages ? identity.size : resident;
  chunk.address = identity.address;
  chunk.created = identity.created;
  chunk.persistent = (identity.flags & (SPACES_CHUNK_PERSIST | SPACES_CHUNK_FILE_MAPPING)) != 0;
  read_header(view, chunk);
  read_clients(view, chunk);
  chunk.state = chunk.attached_clients != 0 ? ChunkState::kActive : ChunkState::kIdle;
  if (view.is_dump()) chunk.state = ChunkState::kDump;
  if (struct stat file{}; chunk.segment) {
    read_segment(*chunk.segment, chunk);
  } else if (fstat(view.file(), &file) == 0) {
    chunk.ownership = {file.st_uid, file.st_gid, file.st_mode & ACCESSPERMS};
  }
  return chunk;
}

std::optional<Client> read_client(const ChunkView& view, const region::ClientSlot& slot) {
  const ClientState state = slot.state.load();
  if (state == ClientState::kVacant || state > ClientState::kDeparted) return std::nullopt;
  Client client;
  client.process = slot.process.load();
  client.name = slot.name.load().view();
  client.user = slot.user.load();
  client.since = slot.attached.load();
  client.id = view.tables().id_of(slot);
  client.pid_namespace = unless_zero(static_cast<std::uint32_t>(view.observer().pid_namespace_of(slot)));
  client.quota = unless_zero(view.tables().quota_of(client.id));
  if (const region::ClientRecord* const record = view.tables().record(client.id)) {
    client.host = record->host.load().view();
    client.quota_refusals = record->quota_refusals.load();
  }
  // A dump's pids describe the past, wherever it is read.
  if (!view.is_dump()) {
    const region::Observer& observer = view.observer();
    const shm::Liveness liveness = observer.liveness_of(slot);
    if (liveness != shm::Liveness::kUnknown) client.alive = liveness == shm::Liveness::kAlive;
    client.foreign = !observer.shares_pids_with(slot);
    client.local_pid = unless_zero(observer.local_pid(slot));
  }
  client.attached = state == ClientState::kActive && client.alive != false;
  client.awaits_reap = !client.attached && state != ClientState::kDeparted;
  return client;
}

std::string describe(const LockHolder& holder) {
  return describe_process(holder.pid, holder) + (holder.stopped ? ", which is stopped" : "");
}

std::string describe(const Client& client) { return describe_process(client.pid(), client); }

}  // namespace spaces::inspect
