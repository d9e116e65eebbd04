#ifndef SPACES_ROOTS_H
#define SPACES_ROOTS_H

#include "types.h"

#ifdef __cplusplus
extern "C" {
#endif

/** @defgroup spaces-roots Finding data in a chunk, by name or by offset
 * @details A root is a named pointer that is stored in a shared, file or area chunk. It is how a process that has just
 * attached finds the data. An offset is a position in a chunk that means the same wherever the chunk is mapped.
 *
 * Include `<spaces.h>`, and link with `-lspaces`.
 * @{ */

#define SPACES_MAX_NAME 63 /**< The most bytes in the name of a chunk or of a root. */

/** Gives the pointer that is stored under a name. A missing root is not an error: the call returns NULL and leaves
 * spaces_last_error() as it was. Freeing a block does not remove a root that points to it.
 *
 * @return The pointer, or NULL if there is no such root or the call failed.
 * @errors
 * - SPACES_ERR_TIMEOUT: the chunk was opened with a `timeoutMs`, and another thread held its lock for longer.
 * - SPACES_ERR_BAD_ARGUMENT: the name does not have 1 to 63 bytes.
 * - SPACES_ERR_UNSUPPORTED: `chunk` is a private chunk or the default chunk.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API void* spaces_chunk_get_root(SpacesChunk chunk, const char* name);

/** Sets a root to `ptr`, if the root is now `expected`. The comparison and the change are one atomic step, so of
 * several racing callers one wins. The block that the root pointed to before is not freed.
 *
 * An `expected` of NULL means that the root must not exist yet. A `ptr` of NULL removes the root. The same step
 * publishes the block that holds `ptr`, but not the blocks that it points to. A chunk of 1 MiB holds 64 roots, and one
 * of 4 MiB or more holds 256.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_CONFLICT: the root is not `expected`. The error handler is not called for this.
 * - SPACES_ERR_LIMIT: all the chunk's roots are taken.
 * - SPACES_ERR_BAD_POINTER: `ptr` is in no live block of this chunk.
 * - SPACES_ERR_BAD_ARGUMENT: the name does not have 1 to 63 bytes.
 * - SPACES_ERR_UNSUPPORTED: `chunk` is a private chunk or the default chunk.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API int spaces_chunk_set_root(SpacesChunk chunk, const char* name, void* expected, void* ptr);

/** Converts a pointer into an offset, which means the same wherever the chunk is mapped. It does not check that a live
 * block is there.
 *
 * @return The offset, which is 0 for NULL, or SPACES_ERROR_RET on failure.
 * @errors
 * - SPACES_ERR_BAD_POINTER (exactly SPACES_ERR_FOREIGN_POINTER): `ptr` is outside the chunk's pages.
 * - SPACES_ERR_UNSUPPORTED: `chunk` is a private chunk or the default chunk.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API size_t spaces_chunk_offset(SpacesChunk chunk, const void* ptr);

/** Converts an offset from spaces_chunk_offset() into a pointer for this process. It does not check that a live block
 * is there.
 *
 * @return The pointer, or NULL if `offset` is 0 or the call failed.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT: the offset is outside the chunk's pages.
 * - SPACES_ERR_UNSUPPORTED: `chunk` is a private chunk or the default chunk.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API void* spaces_chunk_at(SpacesChunk chunk, size_t offset);

/** Gives the address from which a chunk's offsets count in this process. A private chunk and the default chunk have
 * none, and that is not an error.
 *
 * @return The address, or NULL if the chunk has none or the call failed.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API void* spaces_chunk_base(SpacesChunk chunk);

/** Finds the chunk of this process that holds an address, or whose base it is. Any address may be asked about, and it
 * need not be in a live block.
 *
 * @return The chunk's handle, or NULL if there is none.
 * @errors None.
 */
SPACES_API SpacesChunk spaces_chunk_of(const void* address);

/** @} */

#ifdef __cplusplus
}
#endif

#endif
