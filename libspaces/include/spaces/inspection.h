#ifndef SPACES_INSPECTION_H
#define SPACES_INSPECTION_H

#include "errors.h"
#include "types.h"

#ifdef __cplusplus
extern "C" {
#endif

/** @defgroup spaces-inspection Counting, walking and checking chunks
 * @details These calls work on a chunk that other threads and processes are using. Their figures are then not of one
 * instant, unless the caller holds spaces_chunk_lock().
 *
 * Include `<spaces.h>`, and link with `-lspaces`.
 * @{ */

/** A chunk's totals, from spaces_chunk_stats(). */
typedef struct SpacesChunkStats {
  size_t structSize;   /**< Set it to sizeof(SpacesChunkStats) before the call. */
  size_t size;         /**< The bytes in the chunk's address range, or 0 for a private or default chunk. */
  size_t ceiling;      /**< The ceiling, or 0 if there is none. */
  size_t footprint;    /**< The memory that the chunk holds. */
  size_t liveBlocks;   /**< The blocks that are allocated. */
  size_t liveBytes;    /**< The usable bytes of those blocks. */
  size_t leasedBlocks; /**< The live blocks that are leased. */
  size_t freeBytes;    /**< The part of the footprint that is ready for new blocks. */
  size_t clients;      /**< The attached processes, and the dead ones that have not been reaped. */
  size_t repairs;      /**< The repairs after a death inside the allocator. */
  size_t refusals;     /**< The allocations that failed for lack of room. */
  size_t subchunks;    /**< The heaps that threads use side by side in the chunk, at least 1. */
} SpacesChunkStats;

/** The outcome of a check, or of one step through blocks or chunks. */
typedef enum SpacesChunkStatus {
  SPACES_CHUNK_CORRUPT_FATAL = -2, /**< The step failed, and cannot go on. */
  SPACES_CHUNK_CORRUPT = -1,       /**< The check failed. */
  SPACES_CHUNK_END = 0,            /**< There is nothing more to step to. */
  SPACES_CHUNK_OK = 1              /**< The step or the check succeeded. */
} SpacesChunkStatus;

/** One block of a walk, from spaces_chunk_walk(). */
typedef struct SpacesChunkEntry {
  void* entry;                /**< The block. Set it to NULL to start a walk. */
  SpacesChunk chunk;          /**< The chunk that is being walked. */
  SpacesBlockType type;       /**< The block's type. */
  int isInUse;                /**< 1 if the block is live, and 0 if it is free. */
  size_t size;                /**< The block's usable bytes. */
  unsigned lockCount;         /**< How many times this thread holds the chunk's lock. */
  void* reserved_ptr;         /**< For the library's use. */
  SpacesChunk reserved_chunk; /**< For the library's use. */
} SpacesChunkEntry;

/** A chunk's settings, from spaces_chunk_info(). */
typedef struct SpacesChunkInfo {
  SpacesChunk chunk;       /**< The chunk's handle. */
  SpacesBlockType type;    /**< The types of its live blocks, combined. */
  unsigned blockSizeFS;    /**< Its fixed block size, or 0 if it has none. */
  unsigned smallBlockSize; /**< Its small-block size, or 0 if it is not a private chunk. */
  unsigned pageSize;       /**< Its page size. */
  size_t floor;            /**< Its floor. */
  size_t ceiling;          /**< Its ceiling, or 0 if there is none. */
  unsigned flags;          /**< Its `SPACES_CHUNK_` flags. */
  SpacesErrorFn errorFn;   /**< The process's error handler. */
} SpacesChunkInfo;

/** Counts a chunk's live blocks. The count is made afresh, so it takes longer in a larger chunk.
 *
 * @return The count, or SPACES_ERROR_RET on failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API size_t spaces_chunk_count(SpacesChunk chunk);

/** Fills `stats` with a chunk's totals. Set `stats->structSize` first: the call writes no more than that many bytes.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT: `stats` is NULL, or its `structSize` is not set.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API int spaces_chunk_stats(SpacesChunk chunk, SpacesChunkStats* stats);

/** Steps to a chunk's next block, live or free. Set `entry->entry` to NULL to start, because an entry left by an
 * unfinished walk resumes that walk. Blocks that others allocate or free meanwhile may be missed, unless the caller
 * holds spaces_chunk_lock().
 *
 * An uninitialised entry also starts a walk. A walk does not validate the chunk. In a debug chunk it shows only live
 * blocks.
 *
 * @return SPACES_CHUNK_OK with `entry` filled, SPACES_CHUNK_END after the last block, or SPACES_CHUNK_CORRUPT_FATAL on
 * failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT: `entry` is NULL.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API SpacesChunkStatus spaces_chunk_walk(SpacesChunk chunk, SpacesChunkEntry* entry);

/** Validates a chunk's metadata, even while others use the chunk. It knows nothing of the data in the blocks. In a
 * debug chunk it also checks every guard byte and every freed byte.
 *
 * @return Non-zero if the chunk is sound, and otherwise 0.
 * @errors
 * - SPACES_ERR_CORRUPT: the chunk is damaged. The message says what is wrong and where.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API int spaces_chunk_check(SpacesChunk chunk);

/** Validates the metadata of `chunk`, or of the chunk that holds the live block `ptr`. One of the two may be NULL. If
 * both are given, the block must be in that chunk.
 *
 * @return SPACES_CHUNK_OK if the chunk is sound, or SPACES_CHUNK_CORRUPT on any failure.
 * @errors
 * - SPACES_ERR_CORRUPT: the chunk is damaged. The message says what is wrong and where.
 * - SPACES_ERR_BAD_POINTER: `ptr` is not the start of a live block, or is in another chunk.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle, or both are NULL.
 */
SPACES_API SpacesChunkStatus spaces_chunk_check_aligned(SpacesChunk chunk, void* ptr);

/** Gives a chunk's `SPACES_CHUNK_` flags. Unlike spaces_chunk_info(), it does not look at the blocks.
 *
 * @return The flags, or SPACES_ERROR_RET on failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API size_t spaces_chunk_flags(SpacesChunk chunk);

/** Fills `info` with the settings of `chunk`, or of the chunk that holds the live block `ptr`. One of the two may be
 * NULL. If both are given, the block must be in that chunk.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT: `info` is NULL.
 * - SPACES_ERR_BAD_POINTER: `ptr` is not the start of a live block, or is in another chunk.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle, or both are NULL.
 */
SPACES_API int spaces_chunk_info(SpacesChunk chunk, void* ptr, SpacesChunkInfo* info);

/** Fills `info` with the settings of the first chunk that this process has open. `all_tasks` is ignored: use `spacesctl
 * list` for other processes' chunks. Continue with spaces_chunk_next().
 *
 * @return SPACES_CHUNK_OK, SPACES_CHUNK_END if there is no chunk, or SPACES_CHUNK_CORRUPT_FATAL on failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT: `info` is NULL.
 */
SPACES_API SpacesChunkStatus spaces_chunk_first(SpacesChunkInfo* info, int all_tasks);

/** Steps `info` to the next chunk that this process has open. `info` must come from spaces_chunk_first() or from this
 * call, and `all_tasks` is ignored. Any chunk may be closed between steps, even the one in `info`.
 *
 * @return SPACES_CHUNK_OK, SPACES_CHUNK_END after the last chunk, or SPACES_CHUNK_CORRUPT_FATAL on failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT: `info` is NULL.
 */
SPACES_API SpacesChunkStatus spaces_chunk_next(SpacesChunkInfo* info, int all_tasks);

/** @} */

#ifdef __cplusplus
}
#endif

#endif
