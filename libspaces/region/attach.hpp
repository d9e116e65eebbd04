#pragma once

#include <cstdint>
#include <optional>

#include "region/directory.hpp"
#include "region/guard.hpp"

namespace spaces::region {

enum class Where : std::uint8_t { kAtItsAddress, kAnywhere };

Where where_allowed(const Identity& identity, ChunkFlags asked);

// Address space for a chunk whose identity was verified. Empty on failure.
std::span<std::byte> reserve_range(const Identity& identity, Where where, const ChunkLabel& label, Fault& fault);

// False if waiting for one of the region's mutexes could last for ever with no holder to blame.
bool mutexes_are_usable(const Mapping& mapping, const ChunkLabel& label, Fault& fault);

// Maps a chunk for writing, once it is sure that this process can use the chunk's mutexes and pids. That does not make
// the process a client. Unmapping the bytes detaches.
std::optional<Mapping> map_for_writing(const FoundChunk& chunk, Where where, Fault& fault);

// A lock word holds a thread id, and a client slot a pid. Neither means anything in another PID namespace, so a process
// may write to a region only from the namespace in its header, or by taking it over while nobody else has it mapped.
bool enter_namespace(const Mapping& mapping, Fault& fault);

// The pid of a client other than this process's mapping: 0 if there is none, and -1 if its pid is unknown.
pid_t other_client(const Mapping& mapping);

}  // namespace spaces::region
