#pragma once

#include <sys/types.h>

#include <cstdint>

// The types that System V segments and their semaphore sets share.
namespace spaces::shm {

enum class SegmentId : std::int32_t {};

struct Ownership {
  uid_t user = 0;
  gid_t group = 0;
  mode_t mode = 0;
};

}  // namespace spaces::shm
