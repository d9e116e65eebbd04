#pragma once

#include <optional>

#include "region/pages/mapping.hpp"

// The table that gives each PID namespace after the first its own mutexes. Every process that uses an entry holds the
// entry's marker, so an entry whose marker is down can pass to another namespace. None of this needs a lock.
namespace spaces::region {

// Finds the entry of this process's namespace, or takes one that is not in use, and raises `marker` for it. A process
// that cannot tell its namespace gets an entry to itself. Returns nothing if all are in use.
std::optional<NamespaceIndex> enter_namespace_table(const Mapping& mapping, shm::PidNamespace own,
                                                    RaisedMarker& marker);

}  // namespace spaces::region
