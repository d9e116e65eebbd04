#ifndef SPACES_DEFAULT_CHUNK_H
#define SPACES_DEFAULT_CHUNK_H

#include "types.h"

#ifdef __cplusplus
extern "C" {
#endif

/** @defgroup spaces-default-chunk The malloc family, and the chunk behind it
 * @details The default chunk serves spaces_malloc(), and also malloc() where Spaces has replaced it. The malloc family
 * reports failures only to a handler of your own, never to the built-in one.
 *
 * Include `<spaces.h>`, and link with `-lspaces`.
 * @{ */

/** The flags of spaces_default_chunk_thread_exclusive(). */
typedef enum SpacesThreadExclusive {
  SPACES_THREAD_EXCLUSIVE_OFF = 0,      /**< The thread allocates in the default chunk. */
  SPACES_THREAD_EXCLUSIVE_ON = 0x10000, /**< The thread allocates in a chunk of its own. */
  SPACES_FREE_ON_THREAD_TERM = 0x20000  /**< That chunk's blocks are freed when the thread ends. */
} SpacesThreadExclusive;

/** Whose figures spaces_malloc_stats() gives. */
typedef enum SpacesStatsScope {
  SPACES_STATS_PROCESS = 0, /**< Those of the whole process. */
  SPACES_STATS_THREAD = 1   /**< Those of the calling thread's own heap. */
} SpacesStatsScope;

/** Figures for one size class or for all, from spaces_malloc_stats(). */
typedef struct SpacesMallocStats {
  size_t structSize;   /**< Set it to sizeof(SpacesMallocStats) before the call. */
  size_t blockSize;    /**< The size class. It is 0 for a total, and for blocks of whole pages. */
  size_t allocations;  /**< The allocations made while the option `stats` was on. */
  size_t frees;        /**< The frees made while the option `stats` was on. */
  size_t liveBlocks;   /**< The blocks that are allocated. */
  size_t liveBytes;    /**< The usable bytes of those blocks. */
  size_t cachedBlocks; /**< The freed blocks that are still in a thread's cache. */
  size_t cachedBytes;  /**< The bytes of those blocks. */
  size_t spans;        /**< The slabs that hold all these blocks. */
  size_t spanBytes;    /**< The bytes of those slabs. */
} SpacesMallocStats;

/** The default chunk's handle. It is NULL until the first allocation, or until spaces_init_default_chunk(). */
SPACES_API extern SpacesChunk spaces_default_chunk;
/** The default chunk's fixed block size, or 0. It is read when that chunk is made, and by spaces_init_default_chunk().
 */
SPACES_API extern unsigned short spaces_default_block_size;
/** The default chunk's page size. It is read when that chunk is made, and by spaces_init_default_chunk(). */
SPACES_API extern unsigned spaces_default_page_size;
/** The default chunk's flags. They are read when that chunk is made, and by spaces_init_default_chunk(). Only
 * SPACES_CHUNK_ZERO_INIT and SPACES_CHUNK_VIRTUAL_LOCK have an effect: the chunk is always safe for threads. */
SPACES_API extern unsigned spaces_default_flags;
/** Non-zero if Spaces has replaced malloc() in this process. */
SPACES_API extern int spaces_malloc_linked;

/** Allocates `size` bytes in the default chunk, aligned to 16. Free the block with spaces_free(), because free() takes
 * it only where Spaces has replaced malloc().
 *
 * @return The block, or NULL with `errno` set to ENOMEM.
 * @errors
 * - SPACES_ERR_OUT_OF_MEMORY: there is no room. The exact code is SPACES_ERR_BLOCK_TOO_BIG if there never could be.
 * - SPACES_ERR_EXCEEDED_CEILING: the footprint would pass the chunk's ceiling.
 * - SPACES_ERR_EXCEEDED_HEAP_LIMIT: private memory would pass the option `heap_limit`.
 */
SPACES_API void* spaces_malloc(size_t size);

/** Allocates `nobj` times `size` zeroed bytes in the default chunk. Free the block with spaces_free(), because free()
 * takes it only where Spaces has replaced malloc().
 *
 * @return The block, or NULL with `errno` set to ENOMEM, also if the product overflows.
 * @errors
 * - SPACES_ERR_OUT_OF_MEMORY: there is no room. The exact code is SPACES_ERR_BLOCK_TOO_BIG if there never could be.
 * - SPACES_ERR_EXCEEDED_CEILING: the footprint would pass the chunk's ceiling.
 * - SPACES_ERR_EXCEEDED_HEAP_LIMIT: private memory would pass the option `heap_limit`.
 */
SPACES_API void* spaces_calloc(size_t nobj, size_t size);

/** Allocates `size` bytes in the default chunk, at a multiple of `alignment`. Free the block with spaces_free(),
 * because free() takes it only where Spaces has replaced malloc().
 *
 * @return The block, or NULL with `errno` set to ENOMEM. If `alignment` is not a power of two, NULL with `errno` set to
 * EINVAL and no error code.
 * @errors
 * - SPACES_ERR_OUT_OF_MEMORY: there is no room. The exact code is SPACES_ERR_BLOCK_TOO_BIG if there never could be.
 * - SPACES_ERR_EXCEEDED_CEILING: the footprint would pass the chunk's ceiling.
 * - SPACES_ERR_EXCEEDED_HEAP_LIMIT: private memory would pass the option `heap_limit`.
 */
SPACES_API void* spaces_memalign(size_t alignment, size_t size);

/** Resizes a block of any chunk, as realloc() does. The block may move, but stays in its chunk. A bad pointer that is
 * noticed aborts the process, unless you have installed an error handler.
 *
 * If `ptr` is NULL, the call allocates in the default chunk. A size of 0 frees the block and returns NULL.
 *
 * @return The block's address, or NULL with `errno` set to ENOMEM, which leaves the block as it was.
 * @errors
 * - SPACES_ERR_OUT_OF_MEMORY: there is no room. The exact code is SPACES_ERR_BLOCK_TOO_BIG if there never could be.
 * - SPACES_ERR_EXCEEDED_CEILING: the footprint would pass the chunk's ceiling.
 * - SPACES_ERR_EXCEEDED_HEAP_LIMIT: private memory would pass the option `heap_limit`.
 * - SPACES_ERR_DOUBLE_FREE: the block is already free.
 * - SPACES_ERR_BAD_POINTER: no block starts at `ptr`. The exact code is SPACES_ERR_INTERIOR_POINTER inside a block, and
 *   SPACES_ERR_FOREIGN_POINTER outside every chunk.
 */
SPACES_API void* spaces_realloc(void* ptr, size_t size);

/** Frees a block of any chunk, as free() does. A bad pointer that is noticed aborts the process, unless you have
 * installed an error handler. In the default chunk a double free may be noticed late or never, and malloc may then
 * return one block twice. In any chunk, a second free of a block that has been handed out again frees the new owner's
 * block.
 *
 * NULL is accepted, and does nothing.
 *
 * @errors
 * - SPACES_ERR_DOUBLE_FREE: the block is already free.
 * - SPACES_ERR_BAD_POINTER: no block starts at `ptr`. The exact code is SPACES_ERR_INTERIOR_POINTER inside a block, and
 *   SPACES_ERR_FOREIGN_POINTER outside every chunk.
 */
SPACES_API void spaces_free(void* ptr);

/** Gives the usable size of a live block of any chunk. The result for a freed block of the default chunk means nothing.
 *
 * @return The size in bytes, or 0 for NULL and for an address where no block starts.
 * @errors None.
 */
SPACES_API size_t spaces_usable_size(void* ptr);

/** Tells whether an address lies in the memory of one of this process's chunks. Any address may be asked about: it is
 * not read, and need not be in a live block.
 *
 * @return 1 if it does, and otherwise 0.
 * @errors None.
 */
SPACES_API int spaces_owns(const void* ptr);

/** Fills `stats` with the malloc family's figures, for the process or for this thread. Set `stats->structSize` first:
 * the call writes no more than that many bytes.
 *
 * The figures are for the size class that serves `block_size`, or for all classes if it is 0.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT: `scope` is not valid, `stats` is NULL, or its `structSize` is not set.
 */
SPACES_API int spaces_malloc_stats(SpacesStatsScope scope, size_t block_size, SpacesMallocStats* stats);

/** Writes the malloc family's figures to a file descriptor, as tables by size class and by thread. A failed write is
 * not reported.
 *
 * @errors None.
 */
SPACES_API void spaces_malloc_print_stats(int fd);

/** Creates the default chunk if there is none yet, and gives the chunk that serves this thread's malloc family. It also
 * applies `spaces_default_flags`, `spaces_default_page_size` and `spaces_default_block_size`.
 *
 * @return The default chunk, or this thread's exclusive chunk if it has one.
 * @errors
 * - SPACES_ERR_BUSY: `spaces_default_block_size` was changed while fixed blocks are live. The old size stays, the chunk
 *   is still returned, and the error handler is not called.
 */
SPACES_API SpacesChunk spaces_init_default_chunk(void);

/** Frees every block of the chunk that serves this thread's malloc family, and gives its memory back. No other thread
 * may be using that chunk. Where Spaces has replaced malloc(), the C library has blocks there, so live blocks stay and
 * only free memory is given back.
 *
 * @return Always 1.
 * @errors None.
 */
SPACES_API int spaces_free_default_chunk(void);

/** Gives this thread's malloc family a chunk of its own, or takes it away again. With SPACES_FREE_ON_THREAD_TERM, that
 * chunk's blocks are freed when the thread ends, even if other threads still use them. Only those that the C library,
 * the C++ library or the loader allocated are spared.
 *
 * `flags` is SPACES_THREAD_EXCLUSIVE_OFF, or SPACES_THREAD_EXCLUSIVE_ON with or without SPACES_FREE_ON_THREAD_TERM.
 * Blocks that are not freed join the default chunk when the thread ends, or at SPACES_THREAD_EXCLUSIVE_OFF.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_UNSUPPORTED: SPACES_FREE_ON_THREAD_TERM was given in a statically linked program.
 * - SPACES_ERR_OUT_OF_MEMORY: there is no memory for the chunk.
 * - SPACES_ERR_BAD_ARGUMENT: `flags` is not one of those combinations.
 */
SPACES_API int spaces_default_chunk_thread_exclusive(unsigned flags);

/** Empties this thread's caches of private memory, as the thread's end would. No program needs to call it, and the
 * thread may go on allocating.
 *
 * @errors None.
 */
SPACES_API void spaces_thread_cleanup(void);

/** Sets up the default chunk now, rather than at the first allocation. No program needs to call it.
 *
 * @errors None.
 */
SPACES_API void spaces_core_init(void);

/** @} */

#ifdef __cplusplus
}
#endif

#endif
