// Making private chunks.
#include "api/entry.hpp"
#include "heap/private_chunk.hpp"

using namespace spaces::api;  // NOLINT(google-build-using-namespace)

SpacesChunk spaces_chunk_create(unsigned flags) {
  constexpr unsigned kKnownFlags =
      SPACES_CHUNK_SERIALIZE | SPACES_CHUNK_VIRTUAL_LOCK | SPACES_CHUNK_ZERO_INIT | SPACES_CHUNK_DEFAULT;
  Call call{.function = __func__, .flags = flags};
  Fault fault;
  if ((flags & ~kKnownFlags) != 0) {
    fault.set(SPACES_ERR_BAD_ARGUMENT) << "flags " << Hex{flags & ~kKnownFlags} << " do not apply to a private chunk";
  } else {
    if ((flags & SPACES_CHUNK_DEFAULT) != 0) flags |= SPACES_CHUNK_SERIALIZE;
    if (const Chunk* const chunk = spaces::heap::PrivateChunk::create({flags}, fault)) return chunk->handle();
  }
  report(call, fault);
  return nullptr;
}
