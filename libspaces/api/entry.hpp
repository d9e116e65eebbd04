#pragma once

#include <algorithm>
#include <cstddef>
#include <cstring>

#include "base/chunk.hpp"
#include "base/report.hpp"
#include "region/chunk/region.hpp"

// What entry points share: turning arguments into chunks and blocks, with one reporter for each misuse.
namespace spaces::api {

using namespace base;  // NOLINT(google-build-using-namespace)

inline std::byte* as_bytes(void* pointer) { return static_cast<std::byte*>(pointer); }
inline const std::byte* as_bytes(const void* pointer) { return static_cast<const std::byte*>(pointer); }

// Each reports, and returns null, on failure.
Chunk* chunk_of(Call& call);
region::Region* region_of(Call& call);
region::Region* as_region(Call& call, Chunk& chunk);

// Whether this process inherited a chunk that it may not use; if so, reports it. Null is not barred. Every call
// passes here on its way to a chunk, so this is also where a debug chunk is told of it.
bool refuse_if_foreign(Call& call, Chunk* chunk);

// The chunk whose memory holds an address. Does not report.
Chunk* chunk_at(const std::byte* address);

// The chunk of call.pointer, which must be the start of a live block.
Chunk* chunk_of_live_block(Call& call, Block& block);

// The caller wants the address `offset` bytes into a block to be a multiple of `alignment`.
struct Placement {
  std::size_t alignment = 1;
  std::size_t offset = 0;
};

// Resizes call.pointer to call.size, which is not 0, within its chunk. Reports, and returns null, on failure.
std::byte* resize(Call& call, Placement placement = {});

// The chunk's fixed block size. Reports, and returns 0, if it has none.
std::size_t fixed_size_of(Call& call, const Chunk& chunk);
// What a chunk makes of a wish for fixed blocks of this size.
constexpr std::size_t round_fixed_size(std::size_t size) { return align_up(size, size <= 4 ? 4 : 8); }

// What the call would do to the block: freeing one that is free has a code of its own.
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
