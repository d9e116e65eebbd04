#ifndef SPACES_BLOCKS_H
#define SPACES_BLOCKS_H

#include "types.h"

#ifdef __cplusplus
extern "C" {
#endif

/** @defgroup spaces-blocks Allocating, resizing and freeing blocks
 * @details A block is one allocation. Any process that has a chunk open may resize or free any of its blocks. A fixed
 * block comes from spaces_chunk_alloc_fixed(), and every other block is a variable block.
 *
 * Include `<spaces.h>`, and link with `-lspaces`.
 * @{ */

/** @name Flags of an allocation or a resize
 * @{ */
#define SPACES_FLAG_FIXED 0x0000U /**< No flag. It has nothing to do with fixed blocks. */
/** Zeroes the block. A resize zeroes from the old usable size on, because the requested size is not stored. */
#define SPACES_FLAG_ZERO_INIT 0x0001U
#define SPACES_FLAG_MOVEABLE 0x0002U        /**< Has no effect: a block moves only when it is resized. */
#define SPACES_FLAG_RESIZEABLE 0x0004U      /**< Takes half as much again if there is room, to grow in place later. */
#define SPACES_FLAG_RESIZE_IN_PLACE 0x0008U /**< A resize fails rather than move the block. */
/** Fails rather than raise the footprint: it uses only free blocks, empty pages and preallocated memory. */
#define SPACES_FLAG_NO_GROW 0x0010U
/** Fails rather than give the block a mapping of its own. Shared, file and area chunks never do that. */
#define SPACES_FLAG_NO_EXTERNAL 0x0020U
#define SPACES_FLAG_NO_COMPACT 0x0040U /**< Does not give up the empty slabs of other sizes to make room. */
/** Does not wait for the holder of spaces_chunk_lock(). The call is still safe for threads. */
#define SPACES_FLAG_NO_SERIALIZE 0x0080U
/** The block is freed when this process dies or detaches. It is for shared, file and area chunks. */
#define SPACES_FLAG_LEASED 0x0100U
/** @} */

/** What spaces_chunk_ptr_check() finds at an address. */
typedef enum SpacesPointerStatus {
  SPACES_PTR_FREE = -1, /**< A free block starts there. */
  SPACES_PTR_WILD = 0,  /**< No block starts there. */
  SPACES_PTR_OK = 1     /**< A live block starts there. */
} SpacesPointerStatus;

/** Allocates a block of at least `size` bytes, aligned to 16. The block outlives this process unless `flags` has
 * SPACES_FLAG_LEASED. It is not zeroed unless `flags` has SPACES_FLAG_ZERO_INIT, or the chunk has
 * SPACES_CHUNK_ZERO_INIT.
 *
 * `flags` is 0 or a combination of the `SPACES_FLAG_` values. A size of 0 gives a block of the smallest size. Free the
 * block with spaces_chunk_free().
 *
 * @return The block, or NULL on failure.
 * @errors
 * - SPACES_ERR_OUT_OF_MEMORY: there is no room. The exact code is SPACES_ERR_BLOCK_TOO_BIG if there never could be.
 * - SPACES_ERR_EXCEEDED_CEILING: the footprint would pass the chunk's ceiling.
 * - SPACES_ERR_EXCEEDED_QUOTA: this process would pass its quota in the chunk.
 * - SPACES_ERR_EXCEEDED_HEAP_LIMIT: private memory would pass the option `heap_limit`.
 * - SPACES_ERR_LIMIT: a lease is needed, and the chunk's table of clients is full.
 * - SPACES_ERR_UNSUPPORTED: `flags` has SPACES_FLAG_LEASED, and the chunk is private or the default chunk.
 * - SPACES_ERR_BAD_ARGUMENT: `flags` has an unknown bit.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API void* spaces_chunk_alloc(SpacesChunk chunk, size_t size, unsigned flags);

/** Frees a variable block of any chunk, whichever process allocated it. No process may use the block afterwards. A
 * second free is noticed only until the block is handed out again.
 *
 * NULL is accepted, and does nothing. A call that fails frees nothing.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_DOUBLE_FREE: the block is already free.
 * - SPACES_ERR_BAD_POINTER: no block starts at `ptr`. The exact code is SPACES_ERR_INTERIOR_POINTER inside a block, and
 *   SPACES_ERR_FOREIGN_POINTER outside every chunk.
 * - SPACES_ERR_BAD_POINTER (exactly SPACES_ERR_FIXED_BLOCK): it is a fixed block. Use spaces_chunk_free_fixed().
 */
SPACES_API int spaces_chunk_free(void* ptr);

/** Resizes a block within its chunk, and keeps its contents. The block may move, and every process's pointers to it are
 * then stale. Unlike realloc(), it refuses NULL, which names no chunk.
 *
 * A leased block stays leased. A size of 0 frees the block and returns NULL. `flags` is 0 or a combination of the
 * `SPACES_FLAG_` values.
 *
 * @return The block's address, or NULL on failure, which leaves the block as it was.
 * @errors
 * - SPACES_ERR_OUT_OF_MEMORY: there is no room. The exact code is SPACES_ERR_BLOCK_TOO_BIG if there never could be.
 * - SPACES_ERR_EXCEEDED_CEILING: the footprint would pass the chunk's ceiling.
 * - SPACES_ERR_EXCEEDED_QUOTA: this process would pass its quota in the chunk.
 * - SPACES_ERR_EXCEEDED_HEAP_LIMIT: private memory would pass the option `heap_limit`.
 * - SPACES_ERR_CANNOT_RESIZE: `flags` has SPACES_FLAG_RESIZE_IN_PLACE, and the block would have to move.
 * - SPACES_ERR_LIMIT: a lease is needed, and the chunk's table of clients is full.
 * - SPACES_ERR_UNSUPPORTED: `flags` has SPACES_FLAG_LEASED, and the chunk is private or the default chunk.
 * - SPACES_ERR_DOUBLE_FREE: the block is already free.
 * - SPACES_ERR_BAD_POINTER: no block starts at `ptr`. The exact code is SPACES_ERR_INTERIOR_POINTER inside a block, and
 *   SPACES_ERR_FOREIGN_POINTER outside every chunk.
 * - SPACES_ERR_BAD_ARGUMENT: `ptr` is NULL, or `flags` has an unknown bit.
 */
SPACES_API void* spaces_chunk_realloc(void* ptr, size_t size, unsigned flags);

/** Gives the usable size of a live block. That may be more than was requested, because sizes are rounded up.
 *
 * @return The size in bytes, or SPACES_ERROR_RET on failure.
 * @errors
 * - SPACES_ERR_BAD_POINTER: `ptr` is not the start of a live block.
 */
SPACES_API size_t spaces_chunk_ptr_size(void* ptr);

/** Tells whether a block starts at an address. Any address may be asked about, and a bad one is not an error. Another
 * thread or process may change the answer at once.
 *
 * It looks in `chunk`, or in all of this process's chunks if `chunk` is NULL.
 *
 * @return SPACES_PTR_OK, SPACES_PTR_FREE or SPACES_PTR_WILD. A failure also returns SPACES_PTR_WILD.
 * @errors
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API SpacesPointerStatus spaces_chunk_ptr_check(SpacesChunk chunk, void* ptr);

/** Frees every block of a chunk and removes its roots. In a shared chunk that includes the blocks that other processes
 * are using. The chunk and its settings stay.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_UNSUPPORTED: `chunk` is the default chunk. Use spaces_free_default_chunk().
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API int spaces_chunk_reset(SpacesChunk chunk);

/** Allocates a block of at least `size` bytes at a multiple of `alignment`. The block outlives this process unless
 * `flags` has SPACES_FLAG_LEASED.
 *
 * `alignment` is any power of two. `flags` is 0 or a combination of the `SPACES_FLAG_` values. Free the block with
 * spaces_chunk_free().
 *
 * @return The block, or NULL on failure.
 * @errors
 * - SPACES_ERR_OUT_OF_MEMORY: there is no room. The exact code is SPACES_ERR_BLOCK_TOO_BIG if there never could be.
 * - SPACES_ERR_EXCEEDED_CEILING: the footprint would pass the chunk's ceiling.
 * - SPACES_ERR_EXCEEDED_QUOTA: this process would pass its quota in the chunk.
 * - SPACES_ERR_EXCEEDED_HEAP_LIMIT: private memory would pass the option `heap_limit`.
 * - SPACES_ERR_LIMIT: a lease is needed, and the chunk's table of clients is full.
 * - SPACES_ERR_UNSUPPORTED: `flags` has SPACES_FLAG_LEASED, and the chunk is private or the default chunk.
 * - SPACES_ERR_BAD_ARGUMENT: `alignment` is not a power of two, or `flags` has an unknown bit.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API void* spaces_chunk_alloc_aligned(SpacesChunk chunk, size_t size, size_t alignment, unsigned flags);

/** Allocates a block in which the address `offset` bytes from the start is a multiple of `alignment`. The start itself
 * may then be unaligned. The block outlives this process unless `flags` has SPACES_FLAG_LEASED.
 *
 * The block has at least `size` bytes, and `alignment` is any power of two. Free it with spaces_chunk_free(). In a
 * shared, file or area chunk, a second free of it is reported as SPACES_ERR_BAD_POINTER.
 *
 * @return The block, or NULL on failure.
 * @errors
 * - SPACES_ERR_OUT_OF_MEMORY: there is no room. The exact code is SPACES_ERR_BLOCK_TOO_BIG if there never could be.
 * - SPACES_ERR_EXCEEDED_CEILING: the footprint would pass the chunk's ceiling.
 * - SPACES_ERR_EXCEEDED_QUOTA: this process would pass its quota in the chunk.
 * - SPACES_ERR_EXCEEDED_HEAP_LIMIT: private memory would pass the option `heap_limit`.
 * - SPACES_ERR_LIMIT: a lease is needed, and the chunk's table of clients is full.
 * - SPACES_ERR_UNSUPPORTED: `flags` has SPACES_FLAG_LEASED, and the chunk is private or the default chunk.
 * - SPACES_ERR_BAD_ARGUMENT: `alignment` is not a power of two, or `flags` has an unknown bit.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API void* spaces_chunk_alloc_aligned_offset(SpacesChunk chunk, size_t size, size_t alignment, size_t offset,
                                                   unsigned flags);

/** Resizes a block within its chunk, to an address that is a multiple of `alignment`. The block may move, and every
 * process's pointers to it are then stale. `alignment` is any power of two, whatever the block had before.
 *
 * A leased block stays leased. A size of 0 frees the block and returns NULL. `flags` is 0 or a combination of the
 * `SPACES_FLAG_` values.
 *
 * @return The block's address, or NULL on failure, which leaves the block as it was.
 * @errors
 * - SPACES_ERR_OUT_OF_MEMORY: there is no room. The exact code is SPACES_ERR_BLOCK_TOO_BIG if there never could be.
 * - SPACES_ERR_EXCEEDED_CEILING: the footprint would pass the chunk's ceiling.
 * - SPACES_ERR_EXCEEDED_QUOTA: this process would pass its quota in the chunk.
 * - SPACES_ERR_EXCEEDED_HEAP_LIMIT: private memory would pass the option `heap_limit`.
 * - SPACES_ERR_CANNOT_RESIZE: `flags` has SPACES_FLAG_RESIZE_IN_PLACE, and the block would have to move.
 * - SPACES_ERR_LIMIT: a lease is needed, and the chunk's table of clients is full.
 * - SPACES_ERR_UNSUPPORTED: `flags` has SPACES_FLAG_LEASED, and the chunk is private or the default chunk.
 * - SPACES_ERR_DOUBLE_FREE: the block is already free.
 * - SPACES_ERR_BAD_POINTER: no block starts at `ptr`. The exact code is SPACES_ERR_INTERIOR_POINTER inside a block, and
 *   SPACES_ERR_FOREIGN_POINTER outside every chunk.
 * - SPACES_ERR_BAD_ARGUMENT: `ptr` is NULL, `alignment` is not a power of two, or `flags` has an unknown bit.
 */
SPACES_API void* spaces_chunk_realloc_aligned(void* ptr, size_t size, size_t alignment, unsigned flags);

/** Resizes a block within its chunk, so that the address `offset` bytes into it is a multiple of `alignment`. The block
 * may move, and every process's pointers to it are then stale. `alignment` is any power of two, whatever the block had
 * before.
 *
 * A leased block stays leased. A size of 0 frees the block and returns NULL. `flags` is 0 or a combination of the
 * `SPACES_FLAG_` values.
 *
 * @return The block's address, or NULL on failure, which leaves the block as it was.
 * @errors
 * - SPACES_ERR_OUT_OF_MEMORY: there is no room. The exact code is SPACES_ERR_BLOCK_TOO_BIG if there never could be.
 * - SPACES_ERR_EXCEEDED_CEILING: the footprint would pass the chunk's ceiling.
 * - SPACES_ERR_EXCEEDED_QUOTA: this process would pass its quota in the chunk.
 * - SPACES_ERR_EXCEEDED_HEAP_LIMIT: private memory would pass the option `heap_limit`.
 * - SPACES_ERR_CANNOT_RESIZE: `flags` has SPACES_FLAG_RESIZE_IN_PLACE, and the block would have to move.
 * - SPACES_ERR_LIMIT: a lease is needed, and the chunk's table of clients is full.
 * - SPACES_ERR_UNSUPPORTED: `flags` has SPACES_FLAG_LEASED, and the chunk is private or the default chunk.
 * - SPACES_ERR_DOUBLE_FREE: the block is already free.
 * - SPACES_ERR_BAD_POINTER: no block starts at `ptr`. The exact code is SPACES_ERR_INTERIOR_POINTER inside a block, and
 *   SPACES_ERR_FOREIGN_POINTER outside every chunk.
 * - SPACES_ERR_BAD_ARGUMENT: `ptr` is NULL, `alignment` is not a power of two, or `flags` has an unknown bit.
 */
SPACES_API void* spaces_chunk_realloc_aligned_offset(void* ptr, size_t size, size_t alignment, size_t offset,
                                                     unsigned flags);

/** Frees a variable block of any chunk, aligned or not. No process may use the block afterwards. Aligned blocks do not
 * need this call, because spaces_chunk_free() takes them too.
 *
 * NULL is accepted, and does nothing. A call that fails frees nothing.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_DOUBLE_FREE: the block is already free.
 * - SPACES_ERR_BAD_POINTER: no block starts at `ptr`. The exact code is SPACES_ERR_INTERIOR_POINTER inside a block, and
 *   SPACES_ERR_FOREIGN_POINTER outside every chunk.
 * - SPACES_ERR_BAD_POINTER (exactly SPACES_ERR_FIXED_BLOCK): it is a fixed block. Use spaces_chunk_free_fixed().
 */
SPACES_API int spaces_chunk_free_aligned(void* ptr);

/** Gives the usable size of a live block, aligned or not. That may be more than was requested. Aligned blocks do not
 * need this call, because spaces_chunk_ptr_size() takes them too.
 *
 * @return The size in bytes, or SPACES_ERROR_RET on failure.
 * @errors
 * - SPACES_ERR_BAD_POINTER: `ptr` is not the start of a live block.
 */
SPACES_API size_t spaces_chunk_size_aligned(void* ptr);

/** Allocates a block of the chunk's fixed block size. Free it with spaces_chunk_free_fixed(), because
 * spaces_chunk_free() refuses it.
 *
 * The size comes from spaces_chunk_create_fixed() or spaces_chunk_set_block_size(). The block is aligned at least to
 * the largest power of two, up to 16, that divides the size.
 *
 * @return The block, or NULL on failure.
 * @errors
 * - SPACES_ERR_NOT_FIXED_SIZE: the chunk has no fixed block size.
 * - SPACES_ERR_OUT_OF_MEMORY: there is no room. The exact code is SPACES_ERR_BLOCK_TOO_BIG if there never could be.
 * - SPACES_ERR_EXCEEDED_CEILING: the footprint would pass the chunk's ceiling.
 * - SPACES_ERR_EXCEEDED_QUOTA: this process would pass its quota in the chunk.
 * - SPACES_ERR_EXCEEDED_HEAP_LIMIT: private memory would pass the option `heap_limit`.
 * - SPACES_ERR_BAD_ARGUMENT (exactly SPACES_ERR_BAD_HANDLE): `chunk` is not an open handle.
 */
SPACES_API void* spaces_chunk_alloc_fixed(SpacesChunk chunk);

/** Frees a block that came from spaces_chunk_alloc_fixed(). No process may use the block afterwards.
 *
 * NULL is accepted, and does nothing. A call that fails frees nothing.
 *
 * @return Non-zero on success, or 0 on failure.
 * @errors
 * - SPACES_ERR_NOT_FIXED_SIZE: it is a variable block. Use spaces_chunk_free().
 * - SPACES_ERR_DOUBLE_FREE: the block is already free.
 * - SPACES_ERR_BAD_POINTER: no block starts at `ptr`. The exact code is SPACES_ERR_INTERIOR_POINTER inside a block, and
 *   SPACES_ERR_FOREIGN_POINTER outside every chunk.
 */
SPACES_API int spaces_chunk_free_fixed(void* ptr);

/** @} */

#ifdef __cplusplus
}
#endif

#endif
