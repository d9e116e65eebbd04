#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <tuple>
#include <vector>

#include "inspect/view.hpp"

// These structs hold a chunk's header and client table as plain values. Names are raw bytes, so pass one through
// text.hpp before showing it.
namespace spaces::inspect {

struct Client {
  region::ClientId id{};
  shm::ProcessId process;
  std::string name;
  uid_t user = 0;
  shm::WallTime since{};           // when it attached
  bool attached = false;           // it has not detached, and is not known to be dead
  std::optional<bool> alive;       // unknown in a dump, and where neither /proc nor a marker tells
  bool foreign = false;            // its pid belongs to another PID namespace, so here it means another process or none
  bool awaits_reap = false;        // it is gone, but its slot does not say so yet or its leases are not yet freed
  std::optional<pid_t> local_pid;  // its pid as this PID namespace knows it
  std::optional<std::uint32_t> pid_namespace;  // the inode number that `lsns` shows
  std::string host;                            // its host name, which is often its container's; empty if unknown
  std::optional<std::size_t> quota;
  std::uint64_t quota_refusals = 0;

  [[nodiscard]] pid_t pid() const { return process.pid(); }
};

// Tells processes apart, and orders them by pid. Blocks with no client have a key of their own.
using ProcessKey = std::tuple<pid_t, std::uint64_t, std::uint32_t>;
inline ProcessKey key_of(const std::optional<Client>& client) {
  return client ? ProcessKey(client->pid(), client->process.start_ticks(), client->pid_namespace.value_or(0))
                : ProcessKey(-1, 0, 0);
}

struct LockHolder {
  pid_t pid = 0;
  std::string name;      // empty if unknown
  bool foreign = false;  // its pid belongs to another PID namespace
  bool stopped = false;  // a signal or a debugger has stopped it
  std::optional<shm::WallTime> since;
  std::optional<pid_t> local_pid;  // its pid as this PID namespace knows it
  std::optional<std::uint32_t> pid_namespace;
  std::string host;
};

enum class ChunkState : std::uint8_t {
  kActive,      // clients are attached
  kIdle,        // no client is attached, and it is persistent
  kAbandoned,   // it should have been removed with its last client, or its creator died while making it
  kRemoved,     // it has lost its key, and is freed at the last detach
  kCreating,    // its creator has not finished it yet
  kUnreadable,  // it has another format, or a corrupt header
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

  // If this is not empty, it says why the header could not be read, and the fields below are unset.
  std::string problem;

  shm::Address address{};
  shm::WallTime created{};
  bool persistent = false;
  std::size_t page_size = 0;
  std::uint32_t format = 0;
  std::optional<std::size_t> ceiling;
  std::optional<std::size_t> quota;
  std::size_t footprint = 0;
  std::size_t slab_bytes = 0;       // footprint = metadata + slab_bytes + idle_bytes
  std::size_t idle_bytes = 0;       // free pages that have not been given back
  std::size_t uncounted_bytes = 0;  // resident bytes beyond the footprint, as after a client's mlockall; 0 if few
  bool header_is_damaged = false;   // if true, the other figures mean nothing
  std::uint64_t repairs = 0;
  bool awaits_repair = false;
  std::uint64_t ceiling_refusals = 0;
  std::uint64_t full_refusals = 0;
  std::uint64_t quota_refusals = 0;
  std::optional<LockHolder> mutex_holder;  // holds the allocator's mutex, normally for microseconds
  std::optional<LockHolder> lock_holder;   // holds the lock that spaces_chunk_lock takes
  std::vector<Client> clients;             // the clients that are attached or await a reap
  std::size_t attached_clients = 0;        // includes the clients that found no free slot

  // Returns the most that the footprint can grow to.
  [[nodiscard]] std::size_t limit() const { return std::min(ceiling.value_or(size), size); }
  // Returns the chunk's name, or else its path, or else its key.
  [[nodiscard]] std::string title() const;
};

// Summarizes a chunk. It reads no page table or state word, so its cost does not depend on how full the chunk is.
ChunkSummary summarize(const ChunkView& view);
// Summarizes a chunk without calling view.resident(), which reads a line of /proc for each segment of the machine. It
// takes `resident` from the caller instead, and leaves uncounted_bytes at 0.
ChunkSummary summarize(const ChunkView& view, std::optional<std::size_t> resident);

// Returns the client in a slot, or nothing if the slot is vacant. This costs a read of /proc.
std::optional<Client> read_client(const ChunkView& view, const region::ClientSlot& slot);

// Returns text that is safe to print, such as `process 4242 (worker), which is stopped`.
std::string describe(const LockHolder& holder);
// Returns text that is safe to print, such as `process 4242 (worker; process 1 of PID namespace 4026532301)`.
std::string describe(const Client& client);

}  // namespace spaces::inspect
