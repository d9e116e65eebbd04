#include "attach_to_ruin.hpp"

#include "base/handles.hpp"
#include "region/region.hpp"
#include "spaces.h"
#include "support/isolation.hpp"

namespace spaces::test {
namespace {

void require(bool kept, const char* otherwise) {
  if (!kept) throw std::runtime_error(std::string(otherwise) + ": " + spaces_last_error_message());
}

void look_through(SpacesChunk chunk, std::size_t size) {
  SpacesChunkStats stats{.structSize = sizeof stats};
  require(spaces_chunk_stats(chunk, &stats) != 0, "no stats");
  spaces_chunk_ptr_check(chunk, spaces_chunk_get_root(chunk, "table"));
  std::size_t steps = 0;
  for (SpacesChunkEntry entry{}; spaces_chunk_walk(chunk, &entry) == SPACES_CHUNK_OK;) {
    require(++steps <= size / 16, "a walk does not end");
  }
}

void use(SpacesChunk chunk) {
  for (const std::size_t size : {112, 112, 1000, 3000, 12'000, 200'000}) {
    spaces_chunk_alloc(chunk, size, SPACES_FLAG_LEASED);
    spaces_chunk_free(spaces_chunk_alloc(chunk, size, 0));
  }
  spaces_chunk_reap(chunk);
  spaces_chunk_shrink(chunk);
}

// The check does not read metadata that is not in use, since that would make it resident.
bool check_sees_all(SpacesChunk chunk, const StoredChunk& ruined) {
  const region::Tables& tables = region::Region::from(*base::Handles::resolve(chunk))->tables();
  const region::Geometry& geometry = tables.geometry();
  for (const StoredChunk::Piece& piece : ruined.pieces) {
    const std::size_t end = std::min(piece.offset + piece.bytes.size(), geometry.pages.extent.offset);
    for (std::size_t offset = std::max(piece.offset, geometry.always_resident); offset < end;
         offset = base::align_up(offset + 1, geometry.granule_size())) {
      if (!tables.is_resident(offset)) return false;
    }
  }
  return true;
}

}  // namespace

Attached attach_to(const StoredChunk& ruined) {
  static const std::string name = unique_name();
  const int key = spaces_key(name.c_str());
  const RestoredSegment segment(ruined, key);
  SpacesChunk chunk = spaces_chunk_attach_shared(nullptr, reinterpret_cast<const char*>(std::intptr_t{key}));
  if (chunk == nullptr) {
    const SpacesErrorCode code = spaces_last_error();
    require(code == SPACES_ERR_CORRUPT || code == SPACES_ERR_INCOMPATIBLE || code == SPACES_ERR_ADDRESS_TAKEN,
            "a refusal does not blame the chunk");
    return Attached::kRefused;
  }
  const bool is_sound = spaces_chunk_check(chunk) != 0;
  require(is_sound || std::string(spaces_last_error_message()).find("at offset") != std::string::npos,
          "a failed check does not say where");
  look_through(chunk, ruined.size);
  // Allocating and freeing trust the tables, so stray bytes that the check could not see may crash them.
  if (is_sound && check_sees_all(chunk, ruined)) {
    use(chunk);
    require(spaces_chunk_check(chunk) != 0, "a chunk passed its check, and then broke in use");
  }
  spaces_chunk_destroy(chunk);
  return is_sound ? Attached::kFoundSound : Attached::kFoundCorrupt;
}

}  // namespace spaces::test
