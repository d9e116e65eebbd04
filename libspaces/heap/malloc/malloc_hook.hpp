#pragma once

#include <cstddef>
#include <cstdint>

#include "base/chunk.hpp"
#include "shm/cell.hpp"

namespace spaces::heap {

// Which pair of functions a call belongs to. A block must be freed by the family that allocated it.
enum class Family : std::uint8_t { kMalloc, kNew, kNewArray };

// The arguments of a call that allocates.
struct AllocationRequest {
  base::Request request;
  const std::byte* caller = nullptr;  // its return address
  Family family = Family::kMalloc;
};

// What a call that frees says of its block. Only the sized and aligned forms specify a size or an alignment.
struct FreeRequest {
  static constexpr std::size_t kUnspecified = SIZE_MAX;

  std::size_t size = kUnspecified;
  std::size_t alignment = kUnspecified;
  Family family = Family::kMalloc;
  const std::byte* caller = nullptr;  // its return address
};

// A hook that serves the whole malloc family, as the debug heap does. MallocChunk::install_hook closes every thread's
// fast paths, which do not know of it. A hook reports its own failures and misuses.
class MallocHook {
 public:
  static MallocHook* installed() { return installed_.load(); }

  // Null on failure; the caller sets errno.
  virtual std::byte* allocate(const AllocationRequest& allocation) = 0;
  // Whether the hook's free, reallocate and usable_size handle this address, which is not null. The first two are also
  // called for an address that lies in no chunk at all.
  virtual bool owns(const std::byte* address) = 0;
  virtual void free(std::byte* block, const FreeRequest& request) = 0;
  // Resizes a block to a size that is not 0. Null on failure.
  virtual std::byte* reallocate(std::byte* block, const AllocationRequest& allocation) = 0;
  virtual std::size_t usable_size(const std::byte* block) = 0;

 protected:
  ~MallocHook() = default;

 private:
  friend class MallocChunk;  // whose install_hook() sets it

  static constinit inline shm::Cell<MallocHook*> installed_;
};

}  // namespace spaces::heap
