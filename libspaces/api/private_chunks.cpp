// Making private chunks.
#include "api/entry.hpp"
#include "base/options.hpp"
#include "debug/chunk/debug_chunk.hpp"
#include "debug/chunk/process_hooks.hpp"
#include "heap/chunks/private_chunk.hpp"

namespace spaces::api {
namespace {

Chunk* create_private(unsigned flags, Fault& fault) {
  constexpr unsigned kPrivateChunkFlags = SPACES_CHUNK_SERIALIZE | SPACES_CHUNK_VIRTUAL_LOCK | SPACES_CHUNK_ZERO_INIT |
                                          SPACES_CHUNK_DEFAULT | SPACES_CHUNK_DEBUG;
  if ((flags & ~kPrivateChunkFlags) != 0) {
    fault.set(SPACES_ERR_BAD_ARGUMENT) << "flags " << Hex{flags & ~kPrivateChunkFlags}
                                       << " do not apply to a private chunk";
    return nullptr;
  }
  if ((flags & SPACES_CHUNK_DEFAULT) != 0) flags |= SPACES_CHUNK_SERIALIZE;
  Options::read_environment();
  if (Options::is_on(Option::kDebugChunks)) flags |= SPACES_CHUNK_DEBUG;
  if ((flags & SPACES_CHUNK_DEBUG) == 0) return heap::PrivateChunk::create({flags}, fault);
  debug::install_process_hooks();
  return debug::DebugChunk::create({flags}, fault);
}

bool fill_pool(Chunk& chunk, std::size_t block_size, std::size_t count, Fault& fault) {
  if (!chunk.change(Setting::kBlockSize, block_size, fault)) return false;
  if (count != 0) chunk.preallocate(std::min(count, SIZE_MAX / block_size) * block_size, BlockKind::kFixed, fault);
  return fault.code == SPACES_OK;
}

}  // namespace
}  // namespace spaces::api

using namespace spaces::api;  // NOLINT(google-build-using-namespace)

SpacesChunk spaces_chunk_create(unsigned flags) {
  Fault fault;
  if (const Chunk* const chunk = create_private(flags, fault)) return chunk->handle();
  Call call{.function = __func__, .flags = flags};
  report(call, fault);
  return nullptr;
}

SpacesChunk spaces_chunk_create_fixed(unsigned short block_size, size_t count, unsigned flags) {
  Call call{.function = __func__, .size = block_size, .flags = flags, .count = count};
  if (block_size == 0) {
    report_bad_argument(call, "the block size is 0");
    return nullptr;
  }
  Fault fault;
  if (Chunk* const chunk = create_private(flags, fault)) {
    if (fill_pool(*chunk, round_fixed_size(block_size), count, fault)) return chunk->handle();
    chunk->destroy();
  }
  report(call, fault);
  return nullptr;
}
