#ifndef SPACES_LOCKS_H
#define SPACES_LOCKS_H

#include "types.h"

#ifdef __cplusplus
extern "C" {
#endif

/** @defgroup spaces-locks The chunk's lock, which survives its holder's death
 * @details Each chunk has one lock for the program's own data. Allocating and freeing are safe without it.
 *
 * Include `<spaces.h>`, and link with `-lspaces`.
 * @{ */

#define SPACES_UNLOCK_FAILED 0  /**< What an unlock returns on failure. */
#define SPACES_LOCK_RECOVERED 2 /**< What spaces_chunk_lock() returns if the last holder died holding the lock. */

/** Takes a chunk's lock, and waits for it for ever, or for the `timeoutMs` that the chunk was opened with. While it is
 * held, other threads of every process wait before they start a call on the chunk, allocations included. Only one
 * caller is told of a holder's death, and that caller must repair the data.
 *
 * The lock is recursive. On a private chunk without SPACES_CHUNK_SERIALIZE, it keeps out only other callers of this
 * function.
 *
 * @return 1 if it took the lock. SPACES_LOCK_RECOVERED if it took the lock and the last holder died holding it, so that
 * the data may be half changed. 0 on failure.
 * @errors
 * - SPACES_ERR_TIMEOUT: the chunk was opened with a `timeoutMs`, which ran out. The message names the holder.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API int spaces_chunk_lock(SpacesChunk chunk);

/** Takes the lock of a shared, file or area chunk, and waits up to `timeout_ms` for it. 0 tries once, and -1 waits for
 * ever. A signal does not end the wait. The lock is recursive, and spaces_chunk_unlock() releases it.
 *
 * @return 1 if it took the lock. SPACES_LOCK_RECOVERED if it took the lock and the last holder died holding it, so that
 * the data may be half changed. 0 on failure.
 * @errors
 * - SPACES_ERR_TIMEOUT: the time ran out. The message names the holder, and the error handler is not called.
 * - SPACES_ERR_UNSUPPORTED: it is a private chunk.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API int spaces_chunk_lock_for(SpacesChunk chunk, int timeout_ms);

/** Undoes one spaces_chunk_lock(). Only the thread that took the lock can release it.
 *
 * @return Non-zero on success, or SPACES_UNLOCK_FAILED (0) on failure.
 * @errors
 * - SPACES_ERR_NOT_LOCKED: this thread does not hold the lock.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API int spaces_chunk_unlock(SpacesChunk chunk);

/** Undoes one spaces_chunk_lock(), and tells the next holder that the data is half changed. The next thread to take the
 * lock of a shared, file or area chunk gets SPACES_LOCK_RECOVERED. On other chunks the call only unlocks.
 *
 * @return Non-zero on success, or SPACES_UNLOCK_FAILED (0) on failure.
 * @errors
 * - SPACES_ERR_NOT_LOCKED: this thread does not hold the lock.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API int spaces_chunk_abandon_lock(SpacesChunk chunk);

/** @} */

#ifdef __cplusplus
}
#endif

#endif
