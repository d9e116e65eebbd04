#pragma once

#include <cstdint>
#include <optional>

#include "base/fault.hpp"
#include "region/pages/guard.hpp"

// A lock word holds a thread id, and a client slot a pid. Neither means anything in another PID namespace. So the
// header names the namespace of the chunk's writers, and a process may write only from that one, or by taking the chunk
// over while nobody else has it mapped.
namespace spaces::region {

// What the pids and start times in a chunk mean to this process.
enum class NamespaceMatch : std::uint8_t {
  kSame,
  kSamePids,  // but start times may differ: it has another time namespace, or no /proc
  kUnsure,
  kForeign,
};

// Takes no lock and writes nothing. `segment` is the chunk's, if it has one.
NamespaceMatch match_namespace(const Tables& tables, std::optional<shm::SegmentId> segment);
NamespaceMatch match_namespace(const Mapping& mapping);

// Whether a process that was recorded in the chunk still runs. It is unknown unless the pids match.
shm::Liveness liveness_of(shm::ProcessId process, NamespaceMatch match);

// The same for the process that took a slot. One that was there before a takeover is dead.
shm::Liveness liveness_of(const Tables& tables, const ClientSlot& slot, NamespaceMatch match);

// Checks that this process may write to the chunk, and takes the chunk over if need be. Fails with INCOMPATIBLE.
bool enter_namespace(const Mapping& mapping, Fault& fault);

}  // namespace spaces::region
