#pragma once

#include <cstdint>
#include <optional>

#include "region/pages/backing.hpp"

// A pid, a thread id and a start time mean something only in their own PID and time namespaces. In format 1, all of a
// chunk's writers share one PID namespace. An upgrade makes that the first of several.
namespace spaces::region {

// What the pids and start times of a chunk's first namespace mean to this process.
enum class NamespaceMatch : std::uint8_t {
  kSame,
  kSamePids,  // but start times may differ: it has another time namespace, or no /proc
  kUnsure,
  kForeign,
};

// Compares this process's namespaces, which are `own`, with the first namespace of a chunk whose header says `writers`.
// Takes no lock and writes nothing.
NamespaceMatch match_namespace(const Tables& tables, const Backing& backing, shm::Namespace writers,
                               shm::Namespaces own);

}  // namespace spaces::region
