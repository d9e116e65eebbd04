#include "region/clients/namespaces.hpp"

namespace spaces::region {
namespace {

// The kernel gives the creator's pid as our namespace knows it, and a creator that is a client has given its own.
NamespaceMatch match_by_creator(const Tables& tables, const Backing& backing, shm::Namespace writers) {
  const std::optional<shm::SegmentStatus> status = backing.segment_status();
  if (!status) return NamespaceMatch::kUnsure;
  if (status->creator == 0) return NamespaceMatch::kForeign;
  const std::span<const ClientSlot> slots = tables.clients();
  const bool agrees = !slots.empty() && slots.front().process_namespace.load() == writers &&
                      slots.front().process.load().pid() == status->creator;
  return agrees ? NamespaceMatch::kSamePids : NamespaceMatch::kUnsure;
}

}  // namespace

NamespaceMatch match_namespace(const Tables& tables, const Backing& backing, shm::Namespace writers,
                               shm::Namespaces own) {
  if (writers == kNoNamespace) return NamespaceMatch::kForeign;
  const shm::Namespaces noted = tables.header().namespaces.load();
  const shm::Namespace first = writers == kEveryNamespace ? noted.both : writers;
  if (first == own.both && first != shm::Namespace::kUnknown) return NamespaceMatch::kSame;
  const shm::PidNamespace pids = noted.both == first ? noted.pids : static_cast<shm::PidNamespace>(first);
  if (pids == shm::PidNamespace::kUnknown || own.pids == shm::PidNamespace::kUnknown) {
    return writers == kEveryNamespace ? NamespaceMatch::kUnsure : match_by_creator(tables, backing, writers);
  }
  return pids == own.pids ? NamespaceMatch::kSamePids : NamespaceMatch::kForeign;
}

}  // namespace spaces::region
