#pragma once

#include <algorithm>
#include <cstddef>
#include <cstring>

#include "base/chunk.hpp"
#include "base/report.hpp"
#include "region/chunk/region.hpp"

// The helpers that the entry points share. They turn arguments into chunks and blocks, and report each kind of misuse
// in one place.
namespace spaces::api {

using namespace base;  // NOLINT(google-build-using-namespace)

inline std::byte* as_bytes(void* pointer) { return static_cast<std::byte*>(pointer); }
inline const std::byte* as_bytes(const void* pointer) { return static_cast<const std::byte*>(pointer); }

// Whether a call waits, before it starts, for another thread that holds the lock of a shared, file or area chunk.
enum class IfLocked : std::uint8_t { kWait, kProceed };

// Returns the chunk of a call's handle, once `admit` agrees. On failure it reports the error and returns null.
Chunk* chunk_of(Call& call, IfLocked if_locked = IfLocked::kWait);
// Returns the chunk of a call's handle, once `admit` and `may_write` agree. On failure it reports the error and returns
// null.
Chunk* chunk_to_change(Call& call, IfLocked if_locked = IfLocked::kWait);
// Returns the region of a call's handle for a call that only looks, once `admit` agrees. On failure it reports the
// error and returns null.
region::RegionView* view_of(Call& call, IfLocked if_locked = IfLocked::kWait);
// Returns the region of a call's handle, once `admit` and `may_write` agree. On failure it reports the error and
// returns null.
region::Region* region_of(Call& call, IfLocked if_locked = IfLocked::kWait);
// Returns a chunk as a region. If it is of another kind or is open read-only, this reports the error and returns null.
region::Region* as_region(Call& call, Chunk& chunk);

// Every call passes here on its way to a chunk. It tells a debug chunk of the call, lets a forked child enter a region,
// and waits for the region's lock. Returns false, and reports the error, if the call cannot go on. A null chunk passes.
bool admit(Call& call, Chunk* chunk, IfLocked if_locked = IfLocked::kWait);

// Returns false, and reports the error, if the chunk is open read-only. A null chunk passes.
bool may_write(Call& call, const Chunk* chunk);

// Returns the chunk that serves the pointers into a range of the address map, given the chunk that the map names.
Chunk* chunk_for_pointers(Chunk* mapped);
// Returns the chunk whose memory holds an address, or null. It reports nothing.
Chunk* chunk_at(const std::byte* address);

// Returns the chunk of call.pointer, and describes the block. If no live block starts there, it reports the error and
// returns null.
Chunk* chunk_of_live_block(Call& call, Block& block);

// The caller wants the address `offset` bytes into a block to be a multiple of `alignment`.
struct Placement {
  std::size_t alignment = 1;
  std::size_t offset = 0;
};

// Resizes call.pointer to call.size, which is not 0, within its chunk. Reports, and returns null, on failure.
std::byte* resize(Call& call, Placement placement = {});

// Returns the chunk's fixed block size. If it has none, this reports the error and returns 0.
std::size_t fixed_size_of(Call& call, const Chunk& chunk);
// Returns the size that fixed blocks get when `size` is asked for.
constexpr std::size_t round_fixed_size(std::size_t size) { return align_up(size, size <= 4 ? 4 : 8); }

// What the failed call meant to do with the block. A free block is a double free only if the call meant to free it.
enum class Use : std::uint8_t { kLook, kFree };
void report_bad_pointer(Call& call, const Chunk* chunk, const Block& found, Use use);

void report_bad_argument(Call& call, std::string_view cause);

// Fills as much of the caller's structure as its structSize covers. Reports, and returns 0, if that is nothing.
template <typename Stats, typename Gather>
int fill_stats(Call& call, Stats* stats, std::string_view type, Gather gather) {
  if (stats == nullptr || stats->structSize <= sizeof stats->structSize) {
    Text cause;
    report_bad_argument(call, (cause << "pass a " << type << " whose structSize is sizeof(" << type << ")").view());
    return 0;
  }
  Stats all = gather();
  all.structSize = stats->structSize;
  std::memcpy(stats, &all, std::min(all.structSize, sizeof all));
  return 1;
}

}  // namespace spaces::api
