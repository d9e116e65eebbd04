#include "attach_to_corrupt.hpp"

#include "spaces.h"
#include "support/isolation.hpp"

namespace spaces::test {
namespace {

void require(bool kept, const char* otherwise) {
  if (!kept) throw std::runtime_error(std::string(otherwise) + ": " + spaces_last_error_message());
}

void read_through(SpacesChunk chunk, std::size_t size) {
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

}  // namespace

Attached attach_to(const StoredChunk& corrupted) {
  static const std::string name = unique_name();
  const int key = spaces_key(name.c_str());
  const RestoredSegment segment(corrupted, key);
  SpacesChunk chunk = spaces_chunk_attach_shared(nullptr, reinterpret_cast<const char*>(std::intptr_t{key}));
  if (chunk == nullptr) {
    const SpacesErrorCode code = spaces_last_error();
    require(code == SPACES_ERR_CORRUPT || code == SPACES_ERR_INCOMPATIBLE || code == SPACES_ERR_ADDRESS_TAKEN,
            "a refusal does not blame the chunk");
    return Attached::kRefused;
  }
  const bool is_valid = spaces_chunk_check(chunk) != 0;
  require(is_valid || std::string(spaces_last_error_message()).find("at offset") != std::string::npos,
          "a failed check does not say where");
  read_through(chunk, corrupted.size);
  if (is_valid) {
    use(chunk);
    require(spaces_chunk_check(chunk) != 0, "a chunk passed its check, and then broke in use");
  }
  spaces_chunk_destroy(chunk);
  return is_valid ? Attached::kFoundValid : Attached::kFoundCorrupt;
}

}  // namespace spaces::test
