#pragma once

#include <sys/shm.h>

#include "region/format/format.hpp"
#include "support/staging.hpp"

namespace spaces::test {

// A process that has attached to a segment as spacesd 0.1.0 does: it counts its arrival, and raises no marker.
inline Child old_program_in(shm::SegmentId segment) {
  return sleeper([&] {
    auto& writers = static_cast<region::Header*>(shmat(static_cast<int>(segment), nullptr, 0))->writers;
    const region::WriterNamespace before = writers.load();
    ASSERT_TRUE(writers.replace(before, {before.process_namespace, before.arrivals + 1}));
  });
}

}  // namespace spaces::test
