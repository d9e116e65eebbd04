#pragma once

#include "base/fault.hpp"
#include "region/pages/mapping.hpp"

// The upgrade from format 1 to format 2, in place and without the mutex.
//
// It commits with one compare-and-swap, which puts kEveryNamespace in Header::writers. Every program of release 0.1.0
// changes that word as it attaches, so either the upgrade sees that it has come, or it finds itself locked out. The
// version is written afterwards. If the upgrader is killed in between, whoever attaches next writes it.
namespace spaces::region {

// Counts a process that attaches, and makes `writers` the chunk's namespace. Fails if the word is no longer `before`.
bool count_arrival(Header& header, WriterNamespace before, shm::Namespace writers);
// Forgets that programs of release 0.1.0 have come, if no other process has the segment mapped.
void forget_old_programs_if_alone(const Mapping& mapping);

// Upgrades the chunk if it is in format 1, and adds `feature` to its mask. The caller has counted its arrival. Fails
// with BUSY if a program of release 0.1.0 is attached, or may be.
bool use_feature(const Mapping& mapping, Feature feature, Fault& fault);

}  // namespace spaces::region
