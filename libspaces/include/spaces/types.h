#ifndef SPACES_TYPES_H
#define SPACES_TYPES_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/** @defgroup spaces-types The types that the other headers share
 * @details These are the handle of a chunk, the types of a block, and the value that a call which returns a size gives
 * on failure.
 *
 * Include `<spaces.h>`, and link with `-lspaces`.
 * @{ */

/** @cond */
#define SPACES_API __attribute__((visibility("default")))
/** @endcond */

/** A chunk's handle in this process and its forked children. It is not an address, and means nothing elsewhere. */
typedef struct SpacesChunkHandle* SpacesChunk;

/** Identifies a thread in an error report. */
typedef unsigned long SpacesThreadId;

/** What most calls that return a size give on failure. */
#define SPACES_ERROR_RET ((size_t)-1)

/** A combination of the `SPACES_BLOCK_` bits. */
typedef unsigned SpacesBlockType;
#define SPACES_BLOCK_FIXED 0x0001U        /**< A block from spaces_chunk_alloc_fixed(). */
#define SPACES_BLOCK_VAR_MOVEABLE 0x0002U /**< No block has this type, because blocks never move by themselves. */
#define SPACES_BLOCK_VAR_FIXED 0x0004U    /**< An ordinary variable block. */
#define SPACES_BLOCK_EXTERNAL 0x0008U     /**< A variable block that is a mapping of its own. */
#define SPACES_BLOCK_FREE 0x0010U         /**< Free memory. */

/** @} */

#ifdef __cplusplus
}
#endif

#endif
