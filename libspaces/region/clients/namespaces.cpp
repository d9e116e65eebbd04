#include "region/clients/namespaces.hpp"

#include <algorithm>

#include "region/format/identity.hpp"

namespace spaces::region {
namespace {

// No process is in this namespace. It keeps everybody out while a takeover is under way.
constexpr shm::Namespace kNoNamespace{UINT32_MAX};

// The kernel gives the creator's pid as our namespace knows it, and a creator that is a client has given its own.
NamespaceMatch match_by_creator(const Tables& tables, shm::Namespace writers, std::optional<shm::SegmentId> segment) {
  const std::optional<shm::SegmentStatus> status = segment ? shm::segment_status(*segment) : std::nullopt;
  if (!status) return NamespaceMatch::kUnsure;
  if (status->creator == 0) return NamespaceMatch::kForeign;
  const std::span<const ClientSlot> slots = tables.clients();
  const bool agrees = !slots.empty() && slots.front().process_namespace.load() == writers &&
                      slots.front().process.load().pid() == status->creator;
  return agrees ? NamespaceMatch::kSamePids : NamespaceMatch::kUnsure;
}

NamespaceMatch match_with(const Tables& tables, shm::Namespace writers, shm::Namespaces own,
                          std::optional<shm::SegmentId> segment) {
  if (writers == kNoNamespace) return NamespaceMatch::kForeign;
  if (writers == own.both && writers != shm::Namespace::kUnknown) return NamespaceMatch::kSame;
  const shm::Namespaces noted = tables.header().namespaces.load();
  const shm::PidNamespace pids = noted.both == writers ? noted.pids : static_cast<shm::PidNamespace>(writers);
  if (pids == shm::PidNamespace::kUnknown || own.pids == shm::PidNamespace::kUnknown) {
    return match_by_creator(tables, writers, segment);
  }
  return pids == own.pids ? NamespaceMatch::kSamePids : NamespaceMatch::kForeign;
}

std::optional<shm::SegmentId> segment_of(const Mapping& mapping) {
  return mapping.backing.kind() == Backing::Kind::kSegment ? std::optional(mapping.backing.segment()) : std::nullopt;
}

// A process that matches only in part takes the chunk over when it can, so that those like it match in full. An area's
// other users cannot be counted, so it is taken over only from another PID namespace.
bool should_take_over(const Mapping& mapping, NamespaceMatch match, shm::Namespaces own) {
  if (match == NamespaceMatch::kSame) return false;
  if (match == NamespaceMatch::kSamePids && own.both == shm::Namespace::kUnknown) return false;
  if (match != NamespaceMatch::kForeign && mapping.backing.kind() == Backing::Kind::kArea) return false;
  return mapping.backing.is_only_mapping();
}

// Fails if another process has arrived since `before` was read.
bool take_over(const Tables& tables, WriterNamespace before, shm::Namespaces own) {
  Header& header = tables.header();
  if (!header.writers.replace(before, {kNoNamespace, before.arrivals + 1})) return false;
  for (ClientSlot& slot : tables.clients()) slot.process_namespace.store(kNoNamespace);
  header.daemon.store({});
  header.namespaces.store(own);
  header.writers.store({own.both, before.arrivals + 2});
  return true;
}

void report_other_namespace(const Header& header, NamespaceMatch match, Fault& fault) {
  Text& text = fault.set(SPACES_ERR_INCOMPATIBLE) << ChunkLabel{header.identity.name_text(), header.identity.key};
  if (match == NamespaceMatch::kUnsure) {
    text << " is in use, and without /proc this kernel does not say whether its users are in this PID namespace; "
         << "mount /proc for all of them, or open the chunk before entering a chroot";
  } else {
    text << " is in use from another PID namespace, whose processes cannot be told alive or dead from here; "
         << "share that namespace, or wait until they have detached";
  }
}

}  // namespace

NamespaceMatch match_namespace(const Tables& tables, std::optional<shm::SegmentId> segment) {
  return match_with(tables, tables.header().writers.load().process_namespace, shm::this_namespaces(), segment);
}

NamespaceMatch match_namespace(const Mapping& mapping) { return match_namespace(mapping.tables, segment_of(mapping)); }

shm::Liveness liveness_of(shm::ProcessId process, NamespaceMatch match) {
  if (match == NamespaceMatch::kSame) return shm::liveness(process);
  return match == NamespaceMatch::kSamePids ? shm::liveness({process.pid(), 0}) : shm::Liveness::kUnknown;
}

shm::Liveness liveness_of(const Tables& tables, const ClientSlot& slot, NamespaceMatch match) {
  if (slot.process_namespace.load() != tables.header().writers.load().process_namespace) return shm::Liveness::kDead;
  return liveness_of(slot.process.load(), match);
}

bool enter_namespace(const Mapping& mapping, Fault& fault) {
  const ProcessLock lock(LockName::kNamespaces);
  Header& header = mapping.tables.header();
  const shm::Namespaces own = shm::this_namespaces();
  shm::this_process();  // learns the start time, which the mutexes record
  for (;;) {
    const WriterNamespace before = header.writers.load();
    const NamespaceMatch match = match_with(mapping.tables, before.process_namespace, own, segment_of(mapping));
    if (should_take_over(mapping, match, own)) {
      if (take_over(mapping.tables, before, own)) return true;
      continue;
    }
    // Where nobody has a /proc, a process that is unsure is let in. It takes nobody for dead.
    const bool is_alike = before.process_namespace == own.both || mapping.backing.kind() == Backing::Kind::kArea;
    if (match == NamespaceMatch::kForeign || (match == NamespaceMatch::kUnsure && !is_alike)) {
      report_other_namespace(header, match, fault);
      return false;
    }
    if (!header.writers.replace(before, {before.process_namespace, before.arrivals + 1})) continue;
    if (match == NamespaceMatch::kSame) header.namespaces.store(own);
    if (match == NamespaceMatch::kSamePids && own.both != shm::Namespace::kUnknown) shm::ignore_start_times();
    return true;
  }
}

}  // namespace spaces::region
