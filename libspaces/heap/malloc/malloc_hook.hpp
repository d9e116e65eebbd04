#pragma once

#include <cstddef>
#include <cstdint>

#include "base/chunk.hpp"
#include "shm/cell.hpp"

namespace spaces::heap {

// Which of the pairs that must match a call belongs to.
enum class Family : std::uint8_t { kMalloc, kNew, kNewArray };

// A call that allocates.
struct AllocationRequest {
  base::Request request;
  const std::byte* caller = nullptr;  // its return address
  Family family = Family::kMalloc;
};

// What a call that frees says of its block.
struct FreeRequest {
  static constexpr std::size_t kUnspecified = SIZE_MAX;

  std::size_t size = kUnspecified;
  std::size_t alignment = kUnspecified;
  Family family = Family::kMalloc;
  const std::byte* caller = nullptr;  // its return address
};

// Stands in for the whole malloc family, as a debug heap does. Installing one closes every thread's fast paths, which
// do not know of it. It reports its own failures and misuses.
class MallocHook {
 public:
  static MallocHook* installed() { return installed_.load(); }
  // For good. Blocks from before it, and those of other chunks, still reach the ordinary paths.
  static void install(MallocHook& hook);

  // Null on failure; the caller sets errno.
  virtual std::byte* allocate(const AllocationRequest& allocation) = 0;
  // Whether the three below are to be asked about this address, which is not null. To free or resize an address that
  // lies in no chunk at all, they are asked too.
  virtual bool owns(const std::byte* address) = 0;
  virtual void free(std::byte* block, const FreeRequest& request) = 0;
  // The size is not 0.
  virtual std::byte* reallocate(std::byte* block, const AllocationRequest& allocation) = 0;
  virtual std::size_t usable_size(const std::byte* block) = 0;

 protected:
  ~MallocHook() = default;

 private:
  static constinit inline shm::Cell<MallocHook*> installed_;
};

}  // namespace spaces::heap
