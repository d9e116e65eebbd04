#ifndef SPACES_FOOTPRINT_H
#define SPACES_FOOTPRINT_H

#include "types.h"

#ifdef __cplusplus
extern "C" {
#endif

/** @defgroup spaces-footprint Measuring and limiting a chunk's memory
 * @details A chunk's footprint is the memory that it holds: the metadata in use, the pages in slabs, and the free pages
 * that it has not given back. The ceiling bounds it from above and the floor from below. In a shared or file chunk
 * these settings apply to every process.
 *
 * Include `<spaces.h>`, and link with `-lspaces`.
 * @{ */

/** Sets the most that a chunk's footprint may grow to. A ceiling below the present footprint frees nothing, and only
 * stops growth. It binds every process that shares the chunk.
 *
 * 0 removes the ceiling. A shared, file or area chunk never grows past its size, whatever its ceiling.
 *
 * @return The previous ceiling, which is 0 if there was none, or SPACES_ERROR_RET on failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API size_t spaces_chunk_set_ceiling(SpacesChunk chunk, size_t ceiling);

/** Bounds the live bytes that each client of a shared, file or area chunk may have under its name, so that one leak
 * cannot starve the others. 0 means no quota, which is the default. It applies at once, to every process.
 *
 * A block counts with its full size against the process that last allocated or claimed it, until any process frees it.
 * An allocation or a claim that would go over the quota fails with SPACES_ERR_EXCEEDED_QUOTA. A client can pass its
 * quota only by a block for each of its threads, or because the quota was lowered. A resize that moves a block needs
 * room for both copies.
 *
 * The first quota upgrades the chunk to format 2, which programs built with Spaces 0.1.0 cannot open.
 *
 * @return The previous quota, or SPACES_ERROR_RET on failure.
 * @errors
 * - SPACES_ERR_BUSY: a program built with Spaces 0.1.0 is attached.
 * - SPACES_ERR_UNSUPPORTED: it is a private chunk.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API size_t spaces_chunk_set_quota(SpacesChunk chunk, size_t bytes);

/** Gives a chunk's footprint. This is not the size that a shared chunk was created with, which spaces_chunk_stats()
 * gives.
 *
 * The footprint is the metadata in use, the pages in slabs, and the free pages that have not been given back.
 *
 * @return The footprint in bytes, or SPACES_ERROR_RET on failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API size_t spaces_chunk_size(SpacesChunk chunk);

/** Gives a chunk's free pages back to the kernel, down to its floor. Blocks never move, so a slab that has one live
 * block stays.
 *
 * @return By how many bytes the footprint fell. A failure also returns 0.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API size_t spaces_chunk_shrink(SpacesChunk chunk);

/** Adds about `bytes` of resident free memory to a chunk, ahead of need. Frees and shrinks may give it back, unless
 * spaces_chunk_set_floor() keeps it.
 *
 * `type` is SPACES_BLOCK_FIXED for fixed blocks. SPACES_BLOCK_VAR_FIXED, SPACES_BLOCK_VAR_MOVEABLE and
 * SPACES_BLOCK_FREE all add pages that serve any size.
 *
 * @return How many bytes it added, which is fewer than asked if the ceiling or the chunk's end is near. In a shared,
 * file or area chunk the figure includes metadata. SPACES_ERROR_RET if it could add none.
 * @errors
 * - SPACES_ERR_OUT_OF_MEMORY: there is no room. The exact code is SPACES_ERR_BLOCK_TOO_BIG if there never could be.
 * - SPACES_ERR_EXCEEDED_CEILING: the footprint would pass the chunk's ceiling.
 * - SPACES_ERR_EXCEEDED_HEAP_LIMIT: private memory would pass the option `heap_limit`.
 * - SPACES_ERR_NOT_FIXED_SIZE: `type` is SPACES_BLOCK_FIXED, and the chunk has no fixed block size.
 * - SPACES_ERR_BAD_ARGUMENT: `type` is not one of those four.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API size_t spaces_chunk_preallocate(SpacesChunk chunk, size_t bytes, SpacesBlockType type);

/** Sets the footprint below which a chunk gives no memory back. It adds no memory: spaces_chunk_preallocate() does
 * that. A ceiling that is lower than the floor wins.
 *
 * @return The previous floor, or SPACES_ERROR_RET on failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API size_t spaces_chunk_set_floor(SpacesChunk chunk, size_t floor);

/** Sets how many bytes of empty pages a chunk keeps for reuse. Lowering it gives the excess back at once. The default
 * is 1 MiB, and 512 KiB for the default chunk.
 *
 * @return The previous value, or SPACES_ERROR_RET on failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API size_t spaces_chunk_set_free_bytes(SpacesChunk chunk, size_t bytes);

/** @} */

#ifdef __cplusplus
}
#endif

#endif
