#ifndef SPACES_LEASES_H
#define SPACES_LEASES_H

#include "types.h"

#ifdef __cplusplus
extern "C" {
#endif

/** @defgroup spaces-leases Getting a dead process's blocks back
 * @details A leased block is freed when its process dies or detaches. A published block stays until somebody frees it.
 * Only shared, file and area chunks have leases. After `exec`, a process's leased blocks stay allocated until it exits,
 * so close the chunk first.
 *
 * Include `<spaces.h>`, and link with `-lspaces`.
 * @{ */

/** Ends this process's lease on a block, so that the block outlives the process. Call it before any other process can
 * learn the block's address. Otherwise this process's death would free a block that the other is using.
 *
 * Publishing a block that is already published succeeds.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_CONFLICT: the block is leased to another process.
 * - SPACES_ERR_BAD_POINTER: `ptr` is not the start of a live block.
 * - SPACES_ERR_UNSUPPORTED: the block is in a private chunk or the default chunk.
 */
SPACES_API int spaces_chunk_publish(void* ptr);

/** Leases a published block to this process, so that it is freed if the process dies or detaches. Call it only after
 * the block is unlinked from everything that other processes can reach.
 *
 * Of several processes that race to claim a block, one wins. Claiming a block that this process already leases
 * succeeds.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_EXCEEDED_QUOTA: this process would pass its quota in the chunk. The block stays published.
 * - SPACES_ERR_CONFLICT: the block is leased to another process.
 * - SPACES_ERR_LIMIT: the chunk's table of clients is full, so this process cannot hold a lease.
 * - SPACES_ERR_BAD_POINTER: `ptr` is not the start of a live block.
 * - SPACES_ERR_UNSUPPORTED: the block is in a private chunk or the default chunk.
 */
SPACES_API int spaces_chunk_claim(void* ptr);

/** Frees the leased blocks of dead clients now. Their published blocks stay.
 *
 * Few programs need to call it. The library reaps as a chunk grows and before an allocation would fail, and `spacesd`
 * reaps within a second.
 *
 * @return How many blocks it freed, or SPACES_ERROR_RET on failure.
 * @errors
 * - SPACES_ERR_UNSUPPORTED: `chunk` is a private chunk or the default chunk.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API size_t spaces_chunk_reap(SpacesChunk chunk);

/** @} */

#ifdef __cplusplus
}
#endif

#endif
