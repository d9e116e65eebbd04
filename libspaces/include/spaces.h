/** @defgroup libspaces A heap that processes share, and in which any of them may die at any instruction
 * @details `<spaces.h>` declares the whole C interface, for C99 and C++. Link with `-lspaces`.
 *
 * A chunk is a heap, and a block is one allocation in it. Most programs need only spaces_chunk_open(),
 * spaces_chunk_alloc(), spaces_chunk_free(), spaces_chunk_set_root(), spaces_chunk_get_root() and
 * spaces_chunk_destroy().
 *
 * A call that fails sets spaces_last_error(), calls the error handler, and returns NULL, 0 or SPACES_ERROR_RET, as its
 * description says. On a terminal, the built-in handler blocks and asks what to do.
 *
 * Each call lists its errors. Three kinds are not repeated there. A call on a chunk that was opened with a `timeoutMs`
 * may fail with SPACES_ERR_TIMEOUT. The first call of a child that was forked into another PID namespace may fail with
 * SPACES_ERR_BUSY or SPACES_ERR_LIMIT, as spaces_chunk_open() would. A call on a debug chunk may report any misuse that
 * the debug heap finds.
 *
 * Each subject has a header and a manual page, here with the everyday ones first:
 * - spaces-chunks(3): opening, creating and closing chunks.
 * - spaces-blocks(3): allocating, resizing and freeing blocks.
 * - spaces-roots(3): finding data in a chunk, by name or by offset.
 * - spaces-leases(3): getting a dead process's blocks back.
 * - spaces-locks(3): the chunk's lock, which survives its holder's death.
 * - spaces-errors(3): error codes and the error handler.
 * - spaces-footprint(3): measuring and limiting a chunk's memory.
 * - spaces-inspection(3): counting, walking and checking chunks.
 * - spaces-arenas(3): many small allocations that are freed together.
 * - spaces-default-chunk(3): the malloc family, and the chunk behind it.
 * - spaces-debugging(3): the debug heap's leak check, figures and reports.
 * - spaces-tuning(3): changing how a chunk lays out its blocks.
 * - spaces-process(3): the process's options, its private memory, and the library's version.
 * - spaces-types(3): the types that the other headers share.
 * - spaces-cpp(3): the C++ classes.
 */
#ifndef SPACES_H
#define SPACES_H

/* The everyday calls. */
#include "spaces/blocks.h"
#include "spaces/chunks.h"
#include "spaces/leases.h"
#include "spaces/locks.h"
#include "spaces/roots.h"

/* Measuring and limiting. */
#include "spaces/errors.h"
#include "spaces/footprint.h"

/* Other ways to allocate. */
#include "spaces/arenas.h"
#include "spaces/inspection.h"

/* Debugging and tuning. */
#include "spaces/debugging.h"
#include "spaces/default_chunk.h"
#include "spaces/process.h"
#include "spaces/tuning.h"

#endif
