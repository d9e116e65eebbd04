#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "inspect/view.hpp"

// What a chunk's header and client table say, as plain values. Names are raw bytes: see text.hpp before showing one.
namespace spaces::inspect {

struct Client {
  shm::ProcessId process;
  std::string name;
  uid_t user = 0;
  shm::WallTime since{};      // when it attached
  bool attached = false;      // it has not detached, and is not known to be dead
  std::optional<bool> alive;  // unknown from another PID namespace, and in a dump
  bool foreign = false;       // its pid is of another PID namespace, and here means another process or none
  bool awaits_reap = false;   // it is gone, and its slot does not say so yet or its leases are still there

  [[nodiscard]] pid_t pid() const { return process.pid(); }
};

// Tells processes apart, and orders them by pid. Blocks with no client have a key of their own.
using ProcessKey = std::pair<pid_t, std::uint64_t>;
inline ProcessKey key_of(const std::optional<Client>& client) {
  return client ? ProcessKey(client->pid(), client->process.start_ticks()) : ProcessKey(-1, 0);
}

struct LockHolder {
  pid_t pid = 0;
  std::string name;      // empty if unknown
  bool foreign = false;  // its pid is of another PID namespace
  bool stopped = false;  // by a signal or a debugger
  std::optional<shm::WallTime> since;
};

enum class ChunkState : std::uint8_t {
  kActive,      // clients are attached
  kIdle,        // none is, and it is meant to stay
  kAbandoned,   // it should have gone with its last client, or its creator died making it
  kRemoved,     // it has lost its key, and goes with the last detach
  kCreating,    // its creator is at work
  kUnreadable,  // of another format, or with a ruined header
  kDump,
};
std::string_view name_of(ChunkState state);

struct ChunkSummary {
  std::string name;  // empty if it has none
  shm::Key key{};
  std::optional<shm::SegmentId> segment;
  std::string path;
  ChunkState state = ChunkState::kIdle;
  std::size_t size = 0;
  std::optional<std::size_t> resident;
  shm::Ownership ownership;

  // If this is not empty, it says why the header could not be read, and all below is unset.
  std::string problem;

  shm::Address address{};
  shm::WallTime created{};
  bool persistent = false;
  std::size_t page_size = 0;
  std::optional<std::size_t> ceiling;
  std::size_t footprint = 0;
  std::size_t slab_bytes = 0;       // footprint = metadata + slab_bytes + idle_bytes
  std::size_t idle_bytes = 0;       // free pages that have not been given back
  std::size_t uncounted_bytes = 0;  // resident beyond the footprint, as mlockall in a client leaves it; 0 if few
  bool header_is_damaged = false;   // its figures then mean nothing
  std::uint64_t repairs = 0;
  bool awaits_repair = false;
  std::uint64_t ceiling_refusals = 0;
  std::uint64_t full_refusals = 0;
  std::optional<LockHolder> mutex_holder;  // the allocator's own, which is normally held for microseconds
  std::optional<LockHolder> lock_holder;   // spaces_chunk_lock
  std::vector<Client> clients;             // those attached, and those that await a reap
  std::size_t attached_clients = 0;        // with those that found no slot

  // What the footprint can grow to.
  [[nodiscard]] std::size_t limit() const { return std::min(ceiling.value_or(size), size); }
  // Its name, or else its path, or else its key.
  [[nodiscard]] std::string title() const;
};

// Reads no page table or state word, so its cost does not depend on how full the chunk is.
ChunkSummary summarize(const ChunkView& view);
// For a caller that already has view.resident(), which costs a line of /proc for each segment of the machine.
// It leaves uncounted_bytes at 0.
ChunkSummary summarize(const ChunkView& view, std::optional<std::size_t> resident);

// Nothing for a vacant slot. It costs a read of /proc.
std::optional<Client> read_client(const ChunkView& view, const region::ClientSlot& slot);

// `process 4242 (worker), which is stopped`, safe to print.
std::string describe(const LockHolder& holder);

}  // namespace spaces::inspect
