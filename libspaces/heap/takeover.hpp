#pragma once

#include <cstddef>
#include <cstdint>

#include "base/chunk.hpp"
#include "shm/cell.hpp"

namespace spaces::heap {

// Which of the pairs that must match a call belongs to.
enum class Family : std::uint8_t { kMalloc, kNew, kNewArray };

// A call that allocates.
struct Demand {
  base::Request request;
  const std::byte* caller = nullptr;  // its return address
  Family family = Family::kMalloc;
};

// What a call that frees says of its block.
struct Claim {
  static constexpr std::size_t kUnsaid = SIZE_MAX;

  std::size_t size = kUnsaid;
  std::size_t alignment = kUnsaid;
  Family family = Family::kMalloc;
  const std::byte* caller = nullptr;  // its return address
};

// Stands in for the whole malloc family, as a debug heap does. Installing one closes every thread's fast paths, which
// do not know of it. It reports its own failures and misuses.
class Takeover {
 public:
  static Takeover* installed() { return installed_.load(); }
  // For good. Blocks from before it, and those of other chunks, still reach the ordinary paths.
  static void install(Takeover& takeover);

  // Null on failure; the caller sets errno.
  virtual std::byte* allocate(const Demand& demand) = 0;
  // Whether the three below are to be asked about this address, which is not null. To free or resize an address that
  // lies in no chunk at all, they are asked too.
  virtual bool owns(const std::byte* address) = 0;
  virtual void free(std::byte* block, const Claim& claim) = 0;
  // The size is not 0.
  virtual std::byte* reallocate(std::byte* block, const Demand& demand) = 0;
  virtual std::size_t usable_size(const std::byte* block) = 0;

 protected:
  ~Takeover() = default;

 private:
  static constinit inline shm::Cell<Takeover*> installed_;
};

}  // namespace spaces::heap
